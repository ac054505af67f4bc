// Writes test/fixtures/storage-N.json: a database as this version writes it, with its key and what it should hold.
// Run `npx tsx tools/write-storage-fixture.ts N` for a release that changes the storage. Old fixtures never change.
import { writeFileSync } from 'node:fs';
import { dump } from '../test/support/database.js';
import { localServer } from '../test/support/local-server.js';
import { reservePort } from '../test/support/ports.js';
import { providersFile } from '../test/support/providers-file.js';
import { Stack } from '../test/support/stack.js';
import { consentAt, ticketIn, Visitor } from '../test/support/visitor.js';
import { startScratchPostgres } from './scratch-postgres.js';

const postgres = await startScratchPostgres();
const deviceCode = 'fixture-device-code';
const device = await localServer(() => ({
  body: {
    device_code: deviceCode,
    user_code: 'A',
    verification_uri: 'https://id.example',
    interval: 600,
    expires_in: 1800,
  },
}));
const stack = new Stack();
try {
  const other = { tokenEndpoint: device.url, deviceAuthorizationEndpoint: device.url, clientId: 'fixture' };
  await stack.start({
    migrated: false,
    sandbox: { behaviour: 'guide' },
    env: async () => ({
      PROVIDERS_FILE: providersFile(stack, { other }),
      FORWARD_PROXY_PORT: String(await reservePort()),
    }),
  });

  const { visitor } = await stack.signIn('alice');
  const imported = stack.sandbox.issueGrant({ userId: 'åsa', workspace: 'shared-team' });
  await stack.api().put('/v1/users/team%2F%C3%A5sa/connections/osc').send(imported).expect(200);
  const { accessToken, tokenId } = (await stack.token('osc:alice')).body;
  const bob = new Visitor();
  const consentUrl = (await bob.visit(await stack.link({ userId: 'bob' }))).location;
  const ticket = ticketIn((await bob.visit(await consentAt(consentUrl, { user: 'bob' }))).location);
  const challenge = new URL(consentUrl).searchParams.get('code_challenge');
  await stack.api().post('/v1/device-flows').send({ userId: 'tv', provider: 'other' }).expect(201);
  const webhook = (await stack.admin().post('/v1/webhooks').send({ url: device.url })).body;
  const minting = stack
    .api()
    .post('/v1/users/osc:alice/keys')
    .send({ scopes: ['tokens:read'] });
  const userKey = (await minting.expect(201)).body.key;
  await stack.admin().post('/v1/apps').send({ name: 'studio' }).expect(201);
  const scopes = ['proxy', 'connections:write', 'access:manage'];
  const { key: studioKey } = await stack.createKey({ name: 'studio', app: 'studio', scopes });
  const studio = (method: string, path: string, key = studioKey) =>
    stack.api(key)[method](`/v1/users/carol${path}`);
  await studio('put', '/connections/osc')
    .send(stack.sandbox.issueGrant({ workspace: 'carol-dev' }))
    .expect(200);
  await studio('put', '/stops/reports').expect(204);
  const catalog = '/proxy/osc/catalog.svc.prod.osaas.io/mysubscriptions';
  await studio('post', catalog)
    .send({ services: ['minio-minio'] })
    .expect(200);
  const job = { name: 'tidy', scopes: ['proxy'], needsApproval: ['subscription.remove'] };
  await studio('delete', `${catalog}/minio-minio`, (await studio('post', '/keys').send(job)).body.key).expect(
    403,
  );
  const { certificate } = (await stack.api(studioKey).get('/v1/forward-proxy').expect(200)).body;
  await stack.broker.stop();
  // JSON would round their 64-bit numbers. The slots' own tables hold the same rows again.
  const exact = {};
  for (const name of ['deliveries', 'activity', 'activity_outcomes', 'activity_sources'])
    exact[name] = await stack.sql(`SELECT * FROM ${name}`);
  const tables = Object.entries(await dump(stack.databaseUrl)).filter(([name]) => !/_\d\d$/.test(name));

  const fixture = {
    note: 'Every key and token here was made for this file, against the sandbox, and opens nothing else.',
    writtenAt: new Date(),
    encryptionKeys: stack.env.ENCRYPTION_KEYS,
    apiKey: stack.key,
    cookies: [...visitor.cookies],
    expected: {
      accessToken,
      imported,
      ticket,
      challenge,
      deviceCode,
      userKey,
      studioKey,
      certificate,
      tokenId,
      webhookSecret: webhook.secret,
      providerSecrets: stack.sandbox.secrets(),
    },
    tables: { ...Object.fromEntries(tables), ...exact },
  };
  const path = new URL(`../test/fixtures/storage-${Number(process.argv[2])}.json`, import.meta.url);
  writeFileSync(path, JSON.stringify(fixture, null, 2), { flag: 'wx' });
} finally {
  device.close();
  await stack.stop();
  await postgres.stop();
}
