// A command that is run in the wrong folder finds no deployment there, and makes one. These say so.
import { loadSettings, type Settings } from '#config';
import { hasEmbeddedPostgres } from '#database';
import type { Logger } from '../server/runtime/logger.js';
import { type OpenRuntime, openRuntime } from '../server/runtime/open-runtime.js';
import { printError } from './output.js';

const ELSEWHERE =
  'If you meant a broker that exists, run this in its folder, or set its DATA_DIR or DATABASE_URL.';

export function sayCreated(detail: string): void {
  printError(process.argv.includes('--json') ? JSON.stringify({ code: 'created', detail }) : detail);
}

export function readSettingsAloud(): Settings {
  const created: string[] = [];
  const settings = loadSettings((file) => created.push(file));
  if (created.length > 0) sayCreated(`Created new keys in ${created.join(' and ')}.`);
  return settings;
}

export async function openRuntimeAloud(
  settings: Settings,
  logger: Logger,
  queryTimeoutMs: number,
): Promise<OpenRuntime> {
  const isNew = !settings.databaseUrl && !hasEmbeddedPostgres(settings.dataDir);
  const runtime = await openRuntime(settings, logger, queryTimeoutMs);
  if (isNew) sayCreated(`Created a new, empty database in ${settings.dataDir}. ${ELSEWHERE}`);
  return runtime;
}
