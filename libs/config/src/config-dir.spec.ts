import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateEncryptionKey, readSettings } from './index.js';

const root = mkdtempSync(join(tmpdir(), 'osc-broker-config-dir-'));
afterAll(() => rmSync(root, { recursive: true }));

function folderWith(files) {
  const folder = mkdtempSync(join(root, 'folder-'));
  for (const [name, text] of Object.entries<string>(files)) writeFileSync(join(folder, name), text);
  return folder;
}

const secrets = folderWith({ keys: generateEncryptionKey(), admin: 'a'.repeat(32), password: 'local' });
const container = {
  PORT: '3000',
  DATABASE_URL: 'postgresql://broker@postgres/broker',
  DATABASE_PASSWORD_FILE: join(secrets, 'password'),
  ENCRYPTION_KEYS_FILE: join(secrets, 'keys'),
  ADMIN_KEY_FILE: join(secrets, 'admin'),
};
const read = (files, env = {}) => readSettings({ ...container, CONFIG_DIR: folderWith(files), ...env });

test('a folder without settings or providers changes nothing', () => {
  const { environment, ...settings } = read({ 'README.md': '' });
  expect(readSettings(container)).toEqual({ ...settings, environment: container });
  expect(environment.PROVIDERS_FILE).toBeUndefined();
});

test.each(['providers.yaml', 'providers.yml', 'providers.json'])(
  '%s is the default providers file',
  (name) => {
    const { providersFile, environment } = read({ [name]: '', 'broker.env': 'GITHUB_SECRET=a$b#c' });
    expect(providersFile).toBe(join(environment.CONFIG_DIR, name));
    expect(environment.GITHUB_SECRET).toBe('a$b#c');
    expect(read({ [name]: '' }, { PROVIDERS_FILE: '/elsewhere.yml' }).providersFile).toBe('/elsewhere.yml');
  },
);

test('broker.env wins over the environment, however either spells the setting', () => {
  const lines = ['LOG_LEVEL=debug', 'SESSION_HOURS=', `ADMIN_KEY=${'b'.repeat(32)}`, 'NO_PROXY=new'];
  const files = { 'broker.env': [...lines, 'OSC_CLIENT_SECRET_FILE=secret'].join('\n'), secret: 'new' };
  const env = {
    LOG_LEVEL: 'warn',
    SESSION_HOURS: '5',
    no_proxy: 'old',
    OSC_CLIENT_ID: 'id',
    OSC_CLIENT_SECRET: 'old',
  };
  expect(read(files, env)).toMatchObject({
    logLevel: 'debug',
    sessionHours: 5,
    adminKey: 'b'.repeat(32),
    outboundProxy: { noProxy: 'new' },
    osc: { clientSecret: 'new' },
  });
});

test("another database does not get the environment's password", () => {
  const passwordWith = (text) => new URL(read({ 'broker.env': text }).databaseUrl).password;
  expect(passwordWith('')).toBe('local');
  expect(passwordWith('DATABASE_URL=postgresql://u:own@rented/db')).toBe('own');
  expect(passwordWith('DATABASE_URL=postgresql://u@rented/db\nDATABASE_PASSWORD=apart')).toBe('apart');
});

test('what cannot be meant is refused by name', () => {
  expect(() => read({ 'broker.env': 'PORT=4000' })).toThrow('broker.env cannot change PORT');
  expect(read({ 'broker.env': 'PORT=3000' }).port).toBe(3000);
  expect(() => read({ 'broker.env': 'A=1\nnonsense' })).toThrow('broker.env, line 2');
  expect(() => read({ 'providers.yaml': '', 'providers.json': '' })).toThrow('keep one');
  expect(() => read({}, { CONFIG_DIR: join(root, 'missing') })).toThrow('CONFIG_DIR must name a folder');
});
