import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import supertest from 'supertest';
import { ROOT, startBroker } from '../support/broker-process.js';
import { connectUser } from '../support/connect.js';
import { startKeyedApi } from '../support/keyed-api.js';
import { startProtectedMcpServer } from '../support/protected-mcp-server.js';
import { providersFile } from '../support/providers-file.js';
import { checkoutOf, RELEASES } from '../support/releases.js';
import { SERVICE_SCOPES, Stack, userPath } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';

/** Every field of a JSON value, by its path, with its type. */
function shapeOf(value, path = '') {
  if (typeof value !== 'object' || value === null)
    return [`${path}: ${value === null ? null : typeof value}`];
  return Object.entries(value).flatMap(([name, inner]) => shapeOf(inner, `${path}/${name}`));
}

describe.each(RELEASES.map((commit, index) => [index + 1, commit]))(
  'the release of format %i',
  (format, commit) => {
    const stack = new Stack();
    let checkout, released, current, alice;
    beforeAll(async () => {
      checkout = checkoutOf(commit);
      await stack.start({ replicas: 0, migrated: false });
      released = stack.brokers[0] = await startBroker(stack.env, { checkout });
      stack.defer(() => released.stop('SIGKILL'));
      stack.key = (await stack.createKey({ name: 'backend', scopes: SERVICE_SCOPES })).key;
      alice = await stack.signIn();
    }, 900_000);
    afterAll(() => stack.stop());

    test('has a fixture with its own migrations, and none of those has changed', () => {
      const { tables } = JSON.parse(readFileSync(`${ROOT}test/fixtures/storage-${format}.json`, 'utf8'));
      const names = readdirSync(join(checkout, 'prisma/migrations')).filter((name) => /^\d/.test(name));
      expect(tables._prisma_migrations.map((row) => row.migration_name).sort()).toEqual(names);
      const textsIn = (root) =>
        names.map((name) => readFileSync(join(root, 'prisma/migrations', name, 'migration.sql'), 'utf8'));
      expect(textsIn(ROOT)).toEqual(textsIn(checkout));
    });

    test('serves while this one migrates, and each then uses what the other stores', async () => {
      const starting = stack.addReplica().then((broker) => (current = broker));
      const mint = () =>
        stack
          .api()
          .post(userPath(alice.userId, '/keys'))
          .send({ scopes: ['tokens:read'] })
          .expect(format === 1 ? 404 : 201);
      while (!current)
        await Promise.race([Promise.all([stack.token(alice.userId).expect(200), mint(), mint()]), starting]);
      for (const [writer, reader] of [
        [released, current],
        [current, released],
      ]) {
        const [viaWriter, viaReader] = [writer, reader].map((broker) => stack.api(stack.key, broker));
        const grant = stack.sandbox.issueGrant({ userId: 'bob', workspace: 'bob-dev' });
        await viaWriter.put(userPath('bob', '/connections/osc')).send(grant).expect(200);
        const { tokenId } = (await viaReader.get(userPath('bob', '/token')).expect(200)).body;
        const { body } = await viaReader
          .post(userPath('bob', '/token/refresh'))
          .send({ rejectedTokenId: tokenId })
          .expect(200);
        expect((await viaWriter.get(userPath('bob', '/token'))).body.accessToken).toBe(body.accessToken);
        await viaWriter.delete(userPath('bob', '/connections/osc')).expect(204);
        await viaReader.get(userPath('bob', '/token')).expect(404);
        await viaWriter.delete(userPath('bob')).expect(204);
      }
      const later = await stack.signIn();
      for (const { visitor, userId } of [alice, later])
        expect((await visitor.visit(`${current.url}/auth/session`)).text).toContain(userId);
      expect(released.logs().filter(({ level }) => level === 'error')).toEqual([]);
    });

    test("hands out none of another application's tokens, and finishes none of its sign-ins", async () => {
      await stack
        .admin(current)
        .post('/v1/apps')
        .send({ name: 'studio', returnOrigins: ['https://studio.example'] })
        .expect(201);
      const { key } = (
        await stack
          .admin(current)
          .post('/v1/api-keys')
          .send({ name: 'n', scopes: SERVICE_SCOPES, app: 'studio' })
      ).body;
      const grant = stack.sandbox.issueGrant({ userId: 'carol', workspace: 'carol-dev' });
      await stack.api(key, current).put(userPath('42', '/connections/osc')).send(grant).expect(200);
      const minted = await stack
        .api(key, current)
        .post(userPath('42', '/keys'))
        .send({ scopes: ['tokens:read'] })
        .expect(201);
      for (const credential of [key, minted.body.key])
        await stack.api(credential, released).get(userPath('42', '/token')).expect(401);
      await stack.token('42').expect(404);
      await stack.token('\x1fstudio\x1f42').expect(400);

      const visitor = new Visitor();
      const callback = await visitor.consent(`${current.url}/auth/signin?return_to=https://studio.example`, {
        user: 'carol',
      });
      expect([callback.startsWith(released.url), (await visitor.visit(callback)).status]).toEqual([
        true,
        400,
      ]);
      await stack.token('osc:carol').expect(404);
      // The release would list it, which the manual warns of.
      await stack.api(key, current).delete(userPath('42')).expect(204);
    });

    test('lets a key with only a WS rule make no call', async () => {
      const host = 'money.svc.prod.osaas.io';
      const { body } = await stack
        .admin(current)
        .post('/v1/api-keys')
        .send({ name: 'talker', scopes: ['proxy'], proxyRules: [`WS ${host}/**`] })
        .expect(201);
      await stack
        .api(body.key, released)
        .get(userPath(alice.userId, `/proxy/osc/${host}/mytokencount`))
        .expect(format === 1 ? 404 : 403);
    });

    test('leaves an API key as it is, and can disconnect it', async () => {
      const api = await startKeyedApi();
      stack.defer(api.close);
      const keeper = await stack.addReplica({ PROVIDERS_FILE: providersFile(stack, { notes: api.entry }) });
      const accessToken = api.issue();
      const path = userPath('dana', '/connections/notes');
      await stack.api(stack.key, keeper).put(path).send({ accessToken }).expect(200);
      const before = await stack.rows('dana');
      expect(await stack.connection('dana')).toMatchObject({ provider: 'notes', status: 'active' });
      await stack.forceRefresh('dana', 'notes');
      expect(await stack.rows('dana')).toEqual(before);
      expect((await stack.token('dana', { provider: 'notes' }, keeper)).body.accessToken).toBe(accessToken);
      await stack.api().delete(path).expect(204);
      await stack.token('dana', { provider: 'notes' }, keeper).expect(404);
    });

    test("keeps a grant of a metadata document's client, which it cannot refresh", async () => {
      const plain = (url) => url.replace(/^https:/, 'http:');
      const server = await startProtectedMcpServer({
        readDocument: async (id) => (await fetch(plain(id))).json(),
      });
      const own = new Stack();
      for (const close of [server.close, () => own.stop()]) stack.defer(close);
      await own.start({
        env: ({ env }) => ({
          PUBLIC_URL: `https://127.0.0.1:${env.PORT}`,
          PROVIDERS_FILE: providersFile(own, { notes: { resource: server.url } }),
        }),
      });
      const userId = await connectUser(own, 'notes', undefined, {}, new Visitor(plain));
      const earlier = await own.addReplica({}, { checkout });
      const [{ token_id: rejectedTokenId }] = await own.rows(userId);
      await own
        .api(own.key, earlier)
        .post(userPath(userId, '/token/refresh'))
        .send({ rejectedTokenId, provider: 'notes' })
        .expect(503);
      await earlier.stop('SIGKILL');
      await own.makeDue(userId, { expired: true });
      expect((await own.token(userId, { provider: 'notes' }).expect(200)).body.tokenId).not.toBe(
        rejectedTokenId,
      );
    });

    test('has no route, error code or field of a reply that this one lacks', async () => {
      const describedBy = async ({ url }) => {
        const { paths, components } = (await supertest(url).get('/openapi.json')).body;
        const { code } = components.schemas.Problem.properties;
        const routes = Object.entries(paths).flatMap(([path, methods]) =>
          Object.keys(methods).map((method) => `${method} ${path}`),
        );
        return [...routes, ...(code.enum ?? components.schemas.ProblemCode.enum)];
      };
      expect(await describedBy(current)).toEqual(expect.arrayContaining(await describedBy(released)));
      const paths = [
        userPath(alice.userId, '/token'),
        userPath('nobody', '/token'),
        '/v1/connections',
        '/v1/providers',
      ];
      const reads = [...paths.map((path) => [stack.key, path]), [stack.env.ADMIN_KEY, '/v1/api-keys']];
      for (const [key, path] of reads) {
        const [before, now] = await Promise.all(
          [released, current].map((broker) => stack.api(key, broker).get(path)),
        );
        const fields = shapeOf(before.body).filter((field) => !field.includes('lastUsedAt'));
        expect([path, now.status, shapeOf(now.body)]).toEqual([
          path,
          before.status,
          expect.arrayContaining(fields),
        ]);
      }
    });

    test('has a client that works with this broker, and no export that this client lacks', async () => {
      const clientIn = (root) =>
        globalThis.importOnce(pathToFileURL(join(root, 'dist/libs/client/src/index.js')).href);
      const [before, now] = await Promise.all([checkout, ROOT].map(clientIn));
      expect(Object.keys(now)).toEqual(expect.arrayContaining(Object.keys(before)));
      const token = await new before.BrokerClient({ url: current.url, apiKey: stack.key }).getToken(
        alice.userId,
      );
      expect(token.accessToken).toBe((await stack.token(alice.userId)).body.accessToken);
    });
  },
);
