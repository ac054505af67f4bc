import {
  databaseUrl,
  type Environment,
  loadCommandEnvironment,
  readStorageSettings,
  SetupError,
  type StorageSettings,
  Variables,
} from '#config';
import { hasEmbeddedPostgres, parseTarget, startEmbeddedPostgres } from '#database';
import { Keyring } from '#keyring';
import { withBackup, writeBackup } from '../operations/transfer/backup-file.js';
import type { Manifest } from '../operations/transfer/contents.js';
import { load, type LoadReport } from '../operations/transfer/load.js';
import { withSnapshot } from '../operations/transfer/snapshot.js';
import { type OutputOptions, print } from './output.js';

/** A misspelt `sslmode` would send every grant unchecked, and nothing else would say so. */
function warnAbout(url: string, setting = 'DATABASE_URL'): string {
  for (const warning of parseTarget(url).warnings) console.error(warning.replaceAll('DATABASE_URL', setting));
  return url;
}

async function withDatabase<Result>(
  settings: StorageSettings,
  use: (url: string) => Promise<Result>,
): Promise<Result> {
  if (settings.databaseUrl) return use(warnAbout(settings.databaseUrl));
  const embedded = await startEmbeddedPostgres({ dataDir: settings.dataDir });
  try {
    return await use(embedded.url);
  } finally {
    await embedded.stop();
  }
}

/** A command that only reads must not create the embedded database that it fails to find. */
function sourceSettings(environment: Environment): StorageSettings {
  const settings = readStorageSettings(environment);
  if (settings.databaseUrl || hasEmbeddedPostgres(settings.dataDir)) return settings;
  throw new SetupError(
    `There is no embedded database in ${settings.dataDir}: run this where the broker runs, or set DATA_DIR or DATABASE_URL.`,
  );
}

function missingKeys({ keyIds }: Manifest, { encryptionKeys }: StorageSettings): string[] {
  const atHand = encryptionKeys.length > 0 ? new Keyring(encryptionKeys).keyIds : [];
  return keyIds.filter((id) => !atHand.includes(id));
}

function requireKeys(manifest: Manifest, settings: StorageSettings): void {
  const missing = missingKeys(manifest, settings);
  if (missing.length === 0) return;
  const place = settings.databaseUrl ? '' : `, or the file encryption-keys back in ${settings.dataDir}`;
  throw new SetupError(
    `The data is sealed with a key that is not at hand (key id ${missing.join(', ')}): put it in ENCRYPTION_KEYS${place}.`,
  );
}

function summary(verb: string, { tables, leftOut, revokedFrom }: LoadReport): string {
  const rows = Object.values(tables).reduce((sum, count) => sum + count, 0);
  const listed = (label: string, names: string[]): string[] =>
    names.length > 0 ? [`${label}: ${names.join(', ')}`] : [];
  return [
    `${verb} and checked ${rows} rows in ${Object.keys(tables).length} tables.`,
    ...listed('Left out, since no migration creates them', leftOut),
    ...listed('Not given the access that the default privileges grant', revokedFrom),
  ].join('\n');
}

function readTarget(environment: Environment, to?: string): string {
  const name = to === undefined ? 'TARGET_DATABASE_URL' : '--to';
  const variables = new Variables({ ...environment, '--to': to });
  const url = variables.secret(name, databaseUrl);
  variables.throwFaults('The target is not valid:');
  if (url) return warnAbout(url, "the target's URL");
  throw new SetupError('No target is named: add --to postgresql://…, or set TARGET_DATABASE_URL.');
}

export async function copy(options: OutputOptions & { to?: string }): Promise<void> {
  const environment = loadCommandEnvironment();
  const target = readTarget(environment, options.to);
  const settings = sourceSettings(environment);
  const report = await withDatabase(settings, (url) =>
    withSnapshot(url, { atRest: true }, (contents) => {
      requireKeys(contents.manifest, settings);
      return load(contents, target, "the target's URL");
    }),
  );
  const { keyFiles } = settings;
  const lines = [
    summary('Copied', report),
    'Now set DATABASE_URL to the target, keep the same encryption and admin keys, and start the broker.',
    ...Object.entries(keyFiles).flatMap(([name, path]) => (path ? `  ${name}=${path}` : [])),
    'Once the copy has served, never start a broker on the source: both would present the same refresh tokens.',
  ];
  print(options, { ...report, keyFiles }, lines.join('\n'));
}

export async function backup(file: string, options: OutputOptions): Promise<void> {
  const settings = sourceSettings(loadCommandEnvironment());
  const manifest = await withDatabase(settings, (url) =>
    withSnapshot(url, { atRest: false }, async (contents) => {
      await writeBackup(contents, file);
      return contents.manifest;
    }),
  );
  const { takenAt, keyIds } = manifest;
  const tables = Object.fromEntries(manifest.tables.map(({ name, rows }) => [name, rows]));
  const missing = missingKeys(manifest, settings);
  const keys = settings.keyFiles.ENCRYPTION_KEYS_FILE ?? 'ENCRYPTION_KEYS';
  const lines = [
    summary('Saved', { tables, leftOut: [], revokedFrom: [] }),
    missing.length > 0
      ? `It needs a key that is not at hand (key id ${missing.join(', ')}), and cannot be restored without it.`
      : `It holds no key, and cannot be restored without ${keys}: keep a copy of that, apart from the backup.`,
  ];
  print(options, { file, takenAt, keyIds, tables }, lines.join('\n'));
}

export async function restore(file: string, options: OutputOptions): Promise<void> {
  const settings = readStorageSettings(loadCommandEnvironment());
  await withBackup(file, async (contents) => {
    requireKeys(contents.manifest, settings);
    const report = await withDatabase(settings, (url) => load(contents, url));
    const { takenAt } = contents.manifest;
    const cautions = [
      `Users whose grant was refreshed after ${takenAt} may have to connect again.`,
      'Sessions and user keys that ended after that time work again: run `osc-broker end-sessions`.',
      'Connections that were disconnected, users who were erased and API keys that were revoked are back too: end each again.',
    ];
    print(options, { ...report, takenAt, cautions }, [summary('Restored', report), ...cautions].join('\n'));
  });
}
