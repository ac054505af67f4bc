import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { withBackup, writeBackup } from '../../apps/broker/src/operations/transfer/backup-file.js';
import { load } from '../../apps/broker/src/operations/transfer/load.js';
import { withSnapshot } from '../../apps/broker/src/operations/transfer/snapshot.js';
import { createDatabase, dump, query } from '../support/database.js';
import { useStacks } from '../support/stack.js';
import { everything, filled, midway, rented } from '../support/transfer.js';

const startStack = useStacks();
const folder = mkdtempSync(join(tmpdir(), 'osc-broker-transfer-'));
afterAll(() => rmSync(folder, { recursive: true }));

test('a backup that is cut short, damaged, missing or something else changes nothing', async () => {
  const source = await filled();
  const [target, file] = [await createDatabase({ migrated: false }), join(folder, 'damaged.backup')];
  await withSnapshot(source, { atRest: false }, (contents) => writeBackup(contents, file));
  const whole = readFileSync(file);
  const flipped = (at) => whole.map((byte, index) => (index === at ? ~byte : byte));
  const restore = () => withBackup(file, (contents) => load(contents, target));
  for (const bytes of [
    whole.subarray(0, -3000),
    whole.subarray(0, -4),
    flipped(whole.length - 6),
    'PGDMP',
    '',
  ]) {
    writeFileSync(file, bytes);
    await expect(restore()).rejects.toThrow('is damaged, cut short or not from');
  }
  rmSync(file);
  await expect(restore()).rejects.toThrow('cannot be read (ENOENT)');
  expect(await dump(target)).toEqual({});
});

test('a backup that could not be restored is not taken', async () => {
  const source = await filled(`INSERT INTO _prisma_migrations VALUES ('x', 'x', now(), 'theirs')`);
  const backUp = (contents) => writeBackup(contents, join(folder, 'shared.backup'));
  await expect(withSnapshot(source, { atRest: false }, backUp)).rejects.toThrow(/theirs, .*pg_dump/);
});

test('a backup is of one moment, private, never replaces a file, and leaves none when it fails', async () => {
  const [source, target] = [await filled(), await rented()];
  const place = mkdtempSync(join(folder, 'backups-'));
  const file = join(place, 'a.backup');
  const backUp = (path, alter) =>
    withSnapshot(source, { atRest: false }, (contents) => writeBackup(alter(contents), path));
  const before = await everything(source);
  await backUp(
    file,
    midway(() => query(source, 'DELETE FROM webhooks')),
  );
  await withBackup(file, (contents) => load(contents, target.url));
  expect(await everything(target.admin)).toEqual(before);
  expect(statSync(file).mode & 0o777).toBe(0o600);

  const failing = midway(() => Promise.reject(new Error('halfway')));
  await expect(backUp(file, failing)).rejects.toThrow('replaces nothing');
  await expect(backUp(join(place, 'b.backup'), failing)).rejects.toThrow('halfway');
  await expect(backUp(join(place, 'absent/c.backup'), (contents) => contents)).rejects.toThrow(
    'cannot be written (ENOENT)',
  );
  expect(readdirSync(place)).toEqual(['a.backup']);
});

test('an embedded deployment is backed up while it serves, restored elsewhere, and copied out with its grants', async () => {
  const [first, second, file] = ['first', 'second', 'live.backup'].map((name) => join(folder, name));
  const stack = await startStack({ env: { DATABASE_URL: '', ENCRYPTION_KEYS: '', DATA_DIR: first } });
  const { userId } = await stack.signIn();
  const { accessToken } = (await stack.token(userId).expect(200)).body;
  const keys = readFileSync(join(first, 'encryption-keys'), 'utf8').trim();

  expect(await stack.cli(['backup', file])).toMatchObject({ code: 0, stderr: '' });
  expect(gunzipSync(readFileSync(file)).includes(keys)).toBe(false);
  const target = await rented();
  expect(await stack.cli(['copy', '--to', `${target.url}?sslmod=require`])).toMatchObject({
    code: 5,
    stderr: expect.stringMatching(/sslmod in the target's URL has no effect[^]*stop it first/),
  });
  await stack.broker.stop();

  const elsewhere = { DATA_DIR: second };
  expect((await stack.cli(['backup', `${file}2`], elsewhere)).stderr).toMatch(/no embedded database/);
  expect((await stack.cli(['restore', file], elsewhere)).stderr).toMatch(/key that is not at hand/);
  expect(existsSync(second)).toBe(false);
  mkdirSync(second);
  cpSync(join(first, 'encryption-keys'), join(second, 'encryption-keys'));
  expect(await stack.cli(['restore', file], elsewhere)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/end-sessions[^]*disconnected.*erased.*revoked/),
    stderr: '',
  });

  // A container's settings may all be in its folder, and outrank its environment.
  writeFileSync(join(folder, 'broker.env'), `DATA_DIR=${second}\nTARGET_DATABASE_URL=${target.url}`);
  const inFolder = { CONFIG_DIR: folder, DATA_DIR: join(folder, 'nowhere') };
  expect(await stack.cli(['backup', `${file}2`], inFolder)).toMatchObject({ code: 0, stderr: '' });
  expect((await stack.cli(['restore', file], inFolder)).stderr).toMatch(/not empty|has data|already/);
  const copied = await stack.cli(['copy', '--json'], inFolder);
  expect(copied).toMatchObject({ code: 0, stderr: '' });
  await stack.restart({ DATABASE_URL: target.url, ...JSON.parse(copied.stdout).keyFiles });
  stack.databaseUrl = target.admin;
  expect((await stack.token(userId).expect(200)).body.accessToken).toBe(accessToken);
  expect((await stack.forceRefresh(userId)).status).toBe(200);
});
