import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Warnings } from './warnings.js';
import { parseEnvFile } from './env-file.js';
import { homePath, isSafeTransport, loadEnvironment, readSettings } from './index.js';

const folder = mkdtempSync(join(tmpdir(), 'osc-broker-warnings-'));
afterAll(() => rmSync(folder, { recursive: true }));

const KEYS = { ENCRYPTION_KEYS: 'a'.repeat(64), ADMIN_KEY: 'k'.repeat(32) };

function read(envFile, environment = {}) {
  const warnings = new Warnings();
  const settings = readSettings(
    { ...parseEnvFile(envFile, '.env', warnings), ...KEYS, ...environment },
    warnings,
  );
  return { ...settings, warnings: warnings.all(settings.environment) };
}

test.each([
  ['SIGNIN_ENABLED=false', '.env, line 1: SIGNIN_ENABLED has no effect. Did you mean SIGN_IN_ENABLED?'],
  ['port=4000', 'Did you mean PORT?'],
  ['BROKER_PORT=4000', 'Did you mean PORT?'],
  ['PUBILC_URL=https://a.example', 'Did you mean PUBLIC_URL?'],
  ['URL_PUBLIC=https://a.example', 'Did you mean PUBLIC_URL?'],
  ['ALLOW_RETURN_ORIGINS=https://a.example', 'Did you mean ALLOWED_RETURN_ORIGINS?'],
  ['PUBLIC_URL_FILE=/run/url', 'only a secret is read from a file'],
  ['UNHEARD_OF=hunter2', 'UNHEARD_OF has no effect: it is no setting'],
  ['hunter2hunter2==', '.env, line 1 has no effect'],
  ...['=', '==', '=,', '= #old', '=;', '="'].map((end) => [
    `OSC_CLIENT_ID=a,\n${'hunter2'.padEnd(43, 'Ab')}${end}`,
    '.env, line 2 has no effect: if it is a key',
  ]),
  ['OSC_CLIENT_ID=a\nAhunter2=', '.env, line 2 has no effect: if it is a key'],
  ['OSC_CLIENT_ID=hunter2 // ours', 'looks like a comment'],
  ['HTTPS_PROXY=http://a\nNO_PROXY=a,10.0.0.0/88', 'NO_PROXY entry 2 matches nothing'],
  ['NODE_EXTRA_CA_CERTS=ca.pem', 'set it in the environment'],
  ['OSC_CLIENT_ID=a\nCLIENT_ID=b', 'line 2: CLIENT_ID has no effect, since the setting that outranks it'],
  ['PORT=1\n\nexport PORT=2', 'line 1: PORT has no effect, since line 3 sets it again'],
  ['OSC_CLIENT_ID=hunter2${SUFFIX}', 'OSC_CLIENT_ID is taken as typed'],
  ['OSC_CLIENT_ID="$OTHER"', 'OSC_CLIENT_ID is taken as typed'],
  ['OSC_CLIENT_ID="hunter2\\n"', 'keeps its backslashes'],
  ['OSC_CLIENT_ID=a #hunter2', 'ends at the #'],
  ['BRAND_COLOR= #0a7d55 green', 'BRAND_COLOR ends at the #'],
  ['OSC_CLIENT_ID=a PORT=1', 'give each setting a line'],
  ['OSC_CLIENT_ID=hunter2\u200b', 'an invisible character'],
  ['OSC_CLIENT_ID=a;', 'the last character'],
  ['INTERNAL_HOST=127.0.0.1', 'no effect without INTERNAL_PORT'],
  ['DATABASE_PASSWORD=hunter2', 'no effect without DATABASE_URL'],
  ['DATA_DIR=~bob/b', 'in a folder whose name starts with ~'],
  ...['*.internal', '10.0.0.0/8', 'https://a', 'http://u:hunter2@a'].map((entry) => [
    `ALLOW_HTTP_HOSTS=a,${entry}`,
    'entry 2 matches nothing',
  ]),
])('%j starts, with a warning that holds no value', (line, warning) => {
  const { warnings } = read(line);
  expect(warnings).toEqual([expect.stringContaining(warning)]);
  expect(warnings[0]).not.toContain('hunter2');
});

test("what is plainly meant, and other programs' variables, get no warning", () => {
  const file = `export PORT=1 # a comment\nPORT=1\nOSC_CLIENT_ID='$ID #1'\nOSC_CLIENT_SECRET=a$b#c\nREPLICAS=2\nUNSET=`;
  const others = {
    HOSTS: 'a',
    HOME: '/',
    BROKER_PORT: 'tcp://a',
    NO_PROXY: 'a',
    no_proxy: 'a',
    ftp_proxy: 'a',
  };
  expect(read(file, others).warnings).toEqual([]);
});

test('a near miss in the environment is reported, and so is a line that the environment overrides', () => {
  expect(read('', { SESSION_HOUR: '1' }).warnings).toEqual([
    'SESSION_HOUR has no effect. Did you mean SESSION_HOURS?',
  ]);
  const warnings = new Warnings();
  writeFileSync(join(folder, 'env'), 'PATH=/nowhere');
  loadEnvironment(join(folder, 'env'), warnings);
  expect(warnings.all({})).toEqual([expect.stringContaining('PATH has no effect, since the environment')]);
});

test('broker.env is judged as .env is, and a misnamed file beside it is named', () => {
  const config = mkdtempSync(join(folder, 'config-'));
  writeFileSync(join(config, 'broker.env'), 'LOGLEVEL=debug');
  writeFileSync(join(config, 'providers.yaml.txt'), '');
  expect(read('', { CONFIG_DIR: config }).warnings).toEqual([
    expect.stringContaining('providers.yaml.txt, which is not read'),
    expect.stringContaining('broker.env, line 1: LOGLEVEL has no effect. Did you mean LOG_LEVEL?'),
  ]);
});

test('~ is the home folder, unless the path exists as written', () => {
  expect(read('DATA_DIR=~/b\nPROVIDERS_FILE="~/p.yaml"')).toMatchObject({
    dataDir: join(homedir(), 'b'),
    providersFile: join(homedir(), 'p.yaml'),
    warnings: [],
  });
  mkdirSync(join(folder, '~/b'), { recursive: true });
  expect(homePath('~/b', folder)).toBe('~/b');
});

test.each([
  ['sandbox', [true, true, true]],
  ['Sandbox:4000', [false, true, false]],
  ['sandbox:80', [true, false, false]],
  ['http://sandbox:4000/api', [false, true, false]],
  ['http://sandbox', [true, false, false]],
  ['https://sandbox', [false, false, false]],
])('ALLOW_HTTP_HOSTS=%s allows no more than it names', (entry, allowed) => {
  const { allowHttpHosts } = read(`ALLOW_HTTP_HOSTS=${entry}`);
  const urls = ['', ':4000', ':5000'].map((port) => new URL(`http://sandbox${port}`));
  expect(urls.map((url) => isSafeTransport(url, allowHttpHosts))).toEqual(allowed);
});
