import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadEnvironment, readSettings } from './index.js';

const key = randomBytes(32);
const base = {
  DATABASE_URL: 'postgresql://u:p@db/x',
  ENCRYPTION_KEYS: key.toString('base64'),
  ADMIN_KEY: 'a'.repeat(32),
};
const folder = mkdtempSync(join(tmpdir(), 'osc-broker-settings-'));
afterAll(() => rmSync(folder, { recursive: true }));

function file(content) {
  const path = join(folder, randomBytes(4).toString('hex'));
  writeFileSync(path, content);
  return path;
}

test('the defaults are a broker for real OSC on loopback', () => {
  expect(readSettings(base)).toMatchObject({
    port: 3000,
    host: '127.0.0.1',
    publicUrl: 'http://localhost:3000',
    osc: { issuer: 'https://app.osaas.io', clientId: undefined },
    publicRateLimit: 600,
    trustProxy: false,
  });
});

test('all faults are reported together, by name, without secrets', () => {
  const faulty = {
    PORT: 'eighty',
    PUBLIC_URL: 'http://example.com',
    OSC_ISSUER: 'http://sandbox:4000',
    ALLOWED_RETURN_ORIGINS: 'https://a.example/path',
    DATABASE_URL: 'mysql://u:hunter2@db/x',
    ENCRYPTION_KEYS: 'hunter2',
    OSC_CLIENT_SECRET_FILE: 'hunter2',
    TRUST_PROXY: '10.0.0.0/99',
  };
  for (const name of [...Object.keys(faulty), 'ADMIN_KEY'])
    expect(() => readSettings(faulty)).toThrow(`- ${name} `);
  expect(() => readSettings(faulty)).not.toThrow('hunter2');
});

test('plain HTTP to a named host needs an opt-in', () => {
  const { osc } = readSettings({ ...base, OSC_ISSUER: 'http://sandbox:4000/', ALLOW_HTTP_HOSTS: 'sandbox' });
  expect(osc.issuer).toBe('http://sandbox:4000');
});

test('keys are base64 or hex, and a secret file may end in a newline', () => {
  const path = file(`${key.toString('hex')}, ${key.toString('base64url')}\r\n`);
  expect(readSettings({ ...base, ENCRYPTION_KEYS: '', ENCRYPTION_KEYS_FILE: path }).encryptionKeys).toEqual([
    key,
    key,
  ]);
  expect(() => readSettings({ ...base, ENCRYPTION_KEYS_FILE: path })).toThrow('both set');
});

test.each(['p@ss', 'p#ss', 'p/ss', '12/34', 'p?s', 'a@b/c', 'a@b?c', 'a@b#c', '100%', 'a:b', 'p%40ss'])(
  'the database password %s works unescaped',
  (password) => {
    const url = new URL(
      readSettings({ ...base, DATABASE_URL: `postgres://u:${password}@db:5433/x?sslmode=require` })
        .databaseUrl,
    );
    expect([url.host, url.pathname, url.search]).toEqual(['db:5433', '/x', '?sslmode=require']);
    expect(decodeURIComponent(url.password)).toBe(password.replace('%40', '@'));
  },
);

describe('.env', () => {
  const text = '# Comment\nFIRST=å#1 # note\n\nexport SECOND = "two words"\n';
  const windows = text.replaceAll('\n', '\r\n');
  test.each([
    ['clean', text],
    ['with a byte-order mark and CRLF', `\ufeff${windows}`],
    ['UTF-16 LE', Buffer.from(`\ufeff${windows}`, 'utf16le')],
    ['UTF-16 BE', Buffer.from(`\ufeff${windows}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(text, 'utf16le')],
  ])('%s', (_name, content) => {
    expect(loadEnvironment(file(content))).toMatchObject({ FIRST: 'å#1', SECOND: 'two words' });
  });

  test('is not hidden by an empty variable', () => {
    process.env.FIRST = '';
    expect(loadEnvironment(file(text)).FIRST).toBe('å#1');
  });

  test('a line or an encoding that cannot be read is named', () => {
    expect(() => loadEnvironment(file('A=1\nnonsense'))).toThrow('line 2');
    expect(() => loadEnvironment(file('A="open'))).toThrow('quotes');
    expect(() => loadEnvironment(file(Buffer.from(text, 'latin1')))).toThrow('UTF-8');
  });
});
