import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { generateEncryptionKey, readSettings } from '#config';

const { environment: container } = parse(readFileSync('deploy/compose/broker.yml', 'utf8')).services.broker;

// In .env these describe a run without Docker, or another program, so Compose takes them from config/broker.env.
const NOT_FROM_DOT_ENV = [
  ...['HOST', 'INTERNAL_HOST', 'DATA_DIR', 'CONFIG_DIR', 'APP_URL', 'OSC_HOSTNAME'],
  ...['DATABASE_URL', 'DATABASE_PASSWORD', 'ENCRYPTION_KEYS', 'ADMIN_KEY'],
  ...['http_proxy', 'https_proxy', 'no_proxy'],
];
const staysOut = (name) => NOT_FROM_DOT_ENV.includes(name) || name.endsWith('_FILE');
const isPassed = (name) => container[name] === null || String(container[name]).includes(`\${${name}`);

function settingsRead() {
  const names = new Set();
  const given = { ENCRYPTION_KEYS: generateEncryptionKey(), ADMIN_KEY: 'a'.repeat(32) };
  readSettings(new Proxy(given, { get: (_, name) => names.add(name) && given[name] }));
  return [...names];
}

function settingsDocumented() {
  const firstCells = readFileSync('docs/reference/configuration.md', 'utf8').match(/^\|[^|]+/gm);
  return firstCells.join().match(/(?<=`)[A-Z][A-Z_]+(?=`)/g);
}

test.each([
  ['reads', settingsRead],
  ['documents', settingsDocumented],
])('deploy/compose/broker.yml passes on each setting that the broker %s', (_, settings) => {
  expect(settings()).toEqual(expect.arrayContaining(['PUBLIC_URL', 'LOG_LEVEL']));
  // INTERNAL_PORT moves the published port, and not the one in the container.
  expect(settings().filter((name) => !isPassed(name) && !staysOut(name))).toEqual(['INTERNAL_PORT']);
});

test('what .env holds for a run without Docker stays out of the container', () => {
  expect(Object.keys(container).filter((name) => isPassed(name) && staysOut(name))).toEqual([]);
});

test('the forward proxy is never published, and the network for confined containers has no way out', () => {
  const [single, replicas] = ['', '.replicas'].map((kind) =>
    parse(readFileSync(`docker-compose${kind}.yml`, 'utf8')),
  );
  const services = [single, replicas].flatMap(({ services }) => Object.values(services));
  const published = services.flatMap(({ ports = [] }) => ports.map((port) => port.split(/:(?!-)/).at(-1)));
  expect(published).toEqual(['${PORT:-3000}', '3001', '8080', '8081']);
  expect(single.networks.confined).toEqual({ internal: true });
});
