import { hash, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { Webhook } from 'standardwebhooks';
import { connect, migrate } from '#database';
import { ROOT } from '../support/broker-process.js';
import { createDatabase, query } from '../support/database.js';
import { localServer } from '../support/local-server.js';
import { reservePort } from '../support/ports.js';
import { providersFile } from '../support/providers-file.js';
import { newKey, useStacks } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const startStack = useStacks();
const read = (path) => readFileSync(ROOT + path, 'utf8');

/** Builds the database as its release had it, with its times moved as if it had been written just now. */
async function restore(url, { tables, writtenAt }) {
  const age = Date.now() - Date.parse(writtenAt);
  const moved = (_name, value) =>
    /^\d{4}-\d\d-\d\dT/.test(value) && typeof value === 'string'
      ? new Date(Date.parse(value) + age).toISOString()
      : value;
  // The time of a delivery, or of an activity, is in its id.
  for (const row of tables.deliveries ?? []) row.id = String(BigInt(row.id) + (BigInt(age) << 18n));
  for (const row of [...(tables.activity ?? []), ...(tables.activity_outcomes ?? [])])
    row.id = String(BigInt(row.id) + (BigInt(age) << 22n));
  const migrations = tables._prisma_migrations.map((row) => row.migration_name).sort();
  const statements = [
    ...migrations.map((name) => read(`prisma/migrations/${name}/migration.sql`)),
    `CREATE TABLE _prisma_migrations (id text PRIMARY KEY, checksum text, finished_at timestamptz, migration_name text,
       logs text, rolled_back_at timestamptz, started_at timestamptz DEFAULT now(), applied_steps_count int)`,
    'SET session_replication_role = replica',
    'DELETE FROM markers',
    ...Object.entries(tables).map(
      ([table, rows]) =>
        `INSERT INTO ${table} SELECT * FROM jsonb_populate_recordset(NULL::${table}, $json$${JSON.stringify(rows, moved)}$json$)`,
    ),
    `SELECT setval(oid, 1000) FROM pg_class WHERE relkind = 'S'`,
  ];
  await query(url, statements.join(';\n'));
}

test.each(readdirSync(`${ROOT}test/fixtures`))(
  '%s opens whole, also once resealed to a new key',
  async (name) => {
    const fixture = JSON.parse(read(`test/fixtures/${name}`));
    const { expected } = fixture;
    const provider = await localServer(({ method }) =>
      method === 'GET' ? { status: 404 } : { body: { access_token: 'new', expires_in: 3600 } },
    );
    const presented = (field) =>
      provider.requests.map(({ body }) => new URLSearchParams(body).get(field)).filter(Boolean);
    const stack = await startStack({ replicas: 0, migrated: false, env: { OSC_ISSUER: provider.url } });
    stack.defer(provider.close);
    await restore(stack.databaseUrl, fixture);
    await stack.sql(
      `UPDATE webhooks SET url = '${provider.url}/hook'; UPDATE device_flows SET poll_at = now()`,
    );

    const next = newKey();
    for (const command of ['migrate', 'reseal']) {
      expect(
        await stack.cli([command], { ENCRYPTION_KEYS: `${next},${fixture.encryptionKeys}` }),
      ).toMatchObject({ code: 0 });
    }
    await stack.restart({
      ENCRYPTION_KEYS: next,
      FORWARD_PROXY_PORT: expected.certificate && String(await reservePort()),
      PROVIDERS_FILE: providersFile(stack, { other: { tokenEndpoint: provider.url, clientId: 'fixture' } }),
    });
    stack.key = fixture.apiKey;

    const delivered = await stack.events({ userId: 'osc:alice', type: 'token.delivered' });
    expect(delivered).toMatchObject([
      { apiKeyName: 'backend', tokenId: expected.tokenId ?? expect.any(String) },
    ]);
    if (expected.userKey) await stack.api(expected.userKey).get('/v1/users/osc:alice/token').expect(200);
    expect((await stack.token('osc:alice').expect(200)).body.accessToken).toBe(expected.accessToken);
    expect((await stack.token('team/åsa').expect(200)).body.accessToken).toBe(expected.imported.accessToken);
    const visitor = Object.assign(new Visitor(), { cookies: new Map(fixture.cookies) });
    expect((await visitor.visit(stack.url)).text).toMatch(/osc:alice.*backend/s);

    if (expected.studioKey) {
      const studio = stack.api(expected.studioKey);
      const listed = async (path) => (await studio.get(`/v1/users/carol/${path}`).expect(200)).body.items;
      expect(await Promise.all(['stops', 'activity?changes=true', 'approvals'].map(listed))).toMatchObject([
        [{ service: 'reports' }],
        [{ operation: 'subscription.add', status: 200 }],
        [{ job: { name: 'tidy' }, request: { method: 'DELETE' } }],
      ]);
      const { certificate } = (await studio.get('/v1/forward-proxy').expect(200)).body;
      expect(
        new X509Certificate(certificate).verify(new X509Certificate(expected.certificate).publicKey),
      ).toBe(true);
    }

    for (const userId of ['team/åsa', 'osc:alice'])
      expect((await stack.forceRefresh(userId)).status).toBe(200);
    await stack.redeem({ ticket: expected.ticket, userId: 'bob' }).expect(200);
    const secrets = ['refresh_token', 'code'].flatMap(presented);
    expect([secrets.length, secrets[0]]).toEqual([3, expected.imported.refreshToken]);
    expect(expected.providerSecrets).toEqual(expect.arrayContaining(secrets));
    expect(hash('sha256', presented('code_verifier')[0], 'base64url')).toBe(expected.challenge);

    expect(await until(() => presented('device_code')[0])).toBe(expected.deviceCode);
    const { body, headers } = await until(() =>
      provider.requests.find(({ url }) => url.pathname === '/hook'),
    );
    expect(new Webhook(expected.webhookSecret).verify(body, headers)).toMatchObject({
      type: 'connection.created',
    });
  },
);

describe('the migrated database', () => {
  let columns;
  beforeAll(async () => {
    columns = await query(
      await createDatabase(),
      `SELECT table_name || '.' || column_name AS name, data_type FROM information_schema.columns
       WHERE table_schema = 'public' AND table_name <> '_prisma_migrations' AND table_name !~ '_[0-9]{2}$'`,
    );
  });

  test('has the tables and columns of schema.prisma', () => {
    const models = [...read('prisma/schema.prisma').matchAll(/^model \w+ \{(.*?)@@map\("(\w+)"\)/gms)];
    const declared = models.flatMap(([, fields, table]) =>
      [
        ...fields.matchAll(
          /^ +(\w+) +(?:String|Int|BigInt|Boolean|DateTime|Bytes|Json)\b(?:.*@map\("(\w+)"\))?/gm,
        ),
      ].map(([, field, column]) => `${table}.${column ?? field}`),
    );
    expect(declared.sort()).toEqual(columns.map(({ name }) => name).sort());
  });

  test('has no sealed column that reseal would miss', async () => {
    const { SEALED_COLUMNS } = await import('../../apps/broker/src/operations/tables.js');
    const binary = columns.filter(
      (column) => column.data_type === 'bytea' && !column.name.endsWith('.user_hash'),
    );
    expect(SEALED_COLUMNS.map(({ table, column }) => `${table}.${column}`).sort()).toEqual(
      binary.map(({ name }) => name).sort(),
    );
  });
});

test('a migration that waits for a long transaction does not hold up a serving replica', async () => {
  const stack = await startStack({ replicas: 0, migrated: false });
  await restore(stack.databaseUrl, JSON.parse(read('test/fixtures/storage-1.json')));
  const dump = await connect(stack.databaseUrl);
  stack.defer(() => dump.end());
  await dump.query('BEGIN; SELECT FROM connect_links');

  const migrating = migrate(stack.databaseUrl);
  const waiting = `SELECT FROM pg_locks WHERE relation = 'connect_links'::regclass AND NOT granted`;
  await until(async () => (await stack.sql(waiting)).length > 0);
  await stack.sql('SELECT FROM connect_links');

  await dump.query('COMMIT');
  expect(await migrating).toContain('20261221000000_endings');
});
