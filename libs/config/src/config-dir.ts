import { readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Warnings } from './warnings.js';
import { parseEnvFile } from './env-file.js';
import { type Environment, readTextFile } from './environment.js';
import { homePath } from './home-path.js';
import { SetupError } from './setup-error.js';

const SETTINGS_FILE = 'broker.env';
const DEFAULT_FILES = { PROVIDERS_FILE: 'providers', CALLERS_FILE: 'callers', MCP_FILE: 'mcp' };
const EXTENSIONS = ['yaml', 'yml', 'json'];
const READ = /^(broker\.env|(providers|callers|mcp)\.(yaml|yml|json))$/;
const MISNAMED = /^((broker)?\.env|(provider|caller|mcp)s?\.(yaml|yml|json))(\.txt)?$/i;
/** Whatever starts the broker has mounted the folder and published the ports by these. */
const FIXED_BY_THE_HOST = ['CONFIG_DIR', 'PORT', 'INTERNAL_PORT'];

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== 'EACCES')
      throw new SetupError(`CONFIG_DIR must name a folder, and ${folder} is none (${code}).`);
    // Compose always mounts the folder, so under a strict umask a refusal would stop those who never use it.
    process.emitWarning(`CONFIG_DIR (${folder}) is closed to the broker's user, so no file in it is read.`);
    return [];
  }
}

function settingsIn(folder: string, warnings: Warnings): Record<string, string> {
  const path = join(folder, SETTINGS_FILE);
  const given = Object.entries(parseEnvFile(readTextFile(path), path, warnings)).filter(([, value]) =>
    value.trim(),
  );
  return Object.fromEntries(
    given.map(([name, value]) => [
      name,
      name.endsWith('_FILE') ? resolve(folder, homePath(value, folder)) : value,
    ]),
  );
}

/** The variables that would clash with `name`, or outrank it. */
function displacedBy(name: string): string[] {
  const setting = name.replace(/_FILE$/, '');
  // One database's password must not be sent to another.
  const settings = setting === 'DATABASE_URL' ? [setting, 'DATABASE_PASSWORD'] : [setting];
  return settings.flatMap((each) => [each, `${each}_FILE`, each.toLowerCase()]);
}

function overlay(environment: Environment, settings: Record<string, string>): Environment {
  const moved = FIXED_BY_THE_HOST.find(
    (name) => settings[name] && environment[name] && settings[name] !== environment[name],
  );
  if (moved) {
    throw new SetupError(
      `${SETTINGS_FILE} cannot change ${moved}: set it in the environment or in .env instead.`,
    );
  }
  const displaced = new Set(Object.keys(settings).flatMap(displacedBy));
  const kept = Object.entries(environment).filter(([name]) => !displaced.has(name));
  return { ...Object.fromEntries(kept), ...settings };
}

/**
 * Adds the settings and the files that CONFIG_DIR holds. Its settings win, because a container's
 * environment is fixed when the container is made, while this folder is read at every start.
 */
export function withConfigDir(environment: Environment, warnings: Warnings): Environment {
  const folder = homePath(environment.CONFIG_DIR?.trim() ?? '');
  if (!folder) return environment;
  const files = filesIn(folder);
  for (const file of files.filter((name) => MISNAMED.test(name) && !READ.test(name)))
    warnings.warn(
      `CONFIG_DIR holds ${file}, which is not read: name it broker.env, providers.yaml, callers.yaml or mcp.yaml.`,
    );
  const merged = files.includes(SETTINGS_FILE)
    ? overlay(environment, settingsIn(folder, warnings))
    : environment;
  const found = Object.entries(DEFAULT_FILES).flatMap(([setting, stem]): [string, string][] => {
    const [file, another] = EXTENSIONS.map((end) => `${stem}.${end}`).filter((name) => files.includes(name));
    const named = merged[setting]?.trim();
    if (file && named && resolve(named) !== resolve(folder, file))
      warnings.warn(`CONFIG_DIR holds ${file}, which is not read, since ${setting} names another file.`);
    if (!file || named) return [];
    if (another) throw new SetupError(`CONFIG_DIR holds both ${file} and ${another}: keep one.`);
    return [[setting, resolve(folder, file)]];
  });
  return { ...merged, ...Object.fromEntries(found) };
}
