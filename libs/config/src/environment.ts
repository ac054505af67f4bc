import { existsSync, readFileSync, statSync } from 'node:fs';
import { Warnings } from './warnings.js';
import { parseEnvFile } from './env-file.js';
import { unquoted } from './quotes.js';
import { SetupError } from './setup-error.js';

export type Environment = Readonly<Record<string, string | undefined>>;

const MAX_FILE_BYTES = 1024 * 1024;

function encodingOf(bytes: Buffer): string {
  // Without a byte-order mark, UTF-16 shows in the zero half of the first ASCII character.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return 'utf-16be';
  return 'utf-8';
}

/** Reads a file that a person saved: UTF-8 or UTF-16, any line ending, with or without a byte-order mark. */
export function readTextFile(path: string): string {
  let bytes: Buffer | undefined;
  try {
    if (statSync(path).size <= MAX_FILE_BYTES) bytes = readFileSync(path);
  } catch (error) {
    throw new SetupError(`${path} cannot be read (${(error as NodeJS.ErrnoException).code}).`);
  }
  if (!bytes) throw new SetupError(`${path} is larger than 1 MiB.`);
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    // eslint-disable-next-line no-control-regex -- DOS tools end a file with Ctrl-Z
    return text.replace(/\r+\n?/g, '\n').replace(/\x1a$/, '');
  } catch {
    throw new SetupError(`${path} is neither UTF-8 nor UTF-16: save it as UTF-8.`);
  }
}

/** The process's environment, over `.env` in the working directory. */
export function loadEnvironment(path = '.env', warnings = new Warnings()): Environment {
  // An empty variable counts as unset, so it must not hide the file's value either.
  const set = Object.entries(process.env).filter(([, value]) => value?.trim());
  const filed = existsSync(path) ? parseEnvFile(readTextFile(path), path, warnings) : {};
  // Notepad adds the ending, and Explorer hides it.
  if (existsSync(`${path}.txt`)) warnings.warn(`${path}.txt is not read: rename it to ${path}.`);
  for (const [name, value] of set) {
    if (Object.hasOwn(filed, name) && filed[name] && filed[name] !== unquoted(value ?? ''))
      warnings.warn(`${warnings.placeOf(name)}: ${name} has no effect, since the environment sets it too.`);
  }
  return { ...filed, ...Object.fromEntries(set) };
}
