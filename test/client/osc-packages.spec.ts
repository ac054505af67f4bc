import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { localServer } from '../support/local-server.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';

// Loaded outside Jest's context, so that the client and the packages share one `fetch`.
const { BrokerClient, routeOscTo } = await importOnce('#client');
const [core, db, services, transcode, web] = await Promise.all(
  ['core', 'db', 'services', 'transcode', 'web'].map((name) => importOnce(`@osaas/client-${name}`)),
);
const Minio = await importOnce('minio');

const stack = useStack({ sandbox: { jobSeconds: 0 } });
let broker, key, userId, context, local, undo;

const hmac = (secret, text) => createHmac('sha256', secret).update(text).digest();
const sha256 = (text) => createHash('sha256').update(text).digest('hex');

function hasValidSigV4({ method, url, headers }) {
  const [, scope, names, signature] = /Credential=root\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(
    headers.authorization,
  );
  const signed = names
    .split(';')
    .map((name) => `${name}:${headers[name]}\n`)
    .join('');
  const canonical = [
    method,
    url.pathname,
    url.search.slice(1),
    signed,
    names,
    headers['x-amz-content-sha256'],
  ].join('\n');
  const toSign = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(canonical)].join('\n');
  return hmac(scope.split('/').reduce(hmac, 'AWS4password'), toSign).toString('hex') === signature;
}

beforeAll(async () => {
  ({ key } = await stack.createKey({ name: uniqueName(), scopes: ['proxy', 'proxy:secrets'] }));
  broker = new BrokerClient({ url: stack.url, apiKey: key });
  local = await localServer((seen) => {
    if (!seen.url.host.includes('minio')) return { body: { path: seen.url.pathname } };
    return hasValidSigV4(seen)
      ? { headers: { etag: '"1"' } }
      : { status: 403, body: '<Error><Code>SignatureDoesNotMatch</Code></Error>' };
  });
  stack.defer(local.close);
  const http = Object.fromEntries(
    ['minio-minio', 'encore', 'andersnas-nodecat'].map((id) => [id, local.url]),
  );
  stack.sandbox.configure({ instanceServers: { ...http, 'valkey-io-valkey/cache': 'tcp://127.0.0.1:6380' } });
  // A call that escapes the proxy must fail here, and not go to the real OSC.
  undo = routeOscTo(`${stack.sandbox.url}/escaped`);
  userId = await stack.importUser();
  context = await broker.oscContext(userId, { proxy: true });
});
afterAll(() => undo());

async function create(serviceId, options) {
  return core.createInstance(context, serviceId, await context.getServiceAccessToken(serviceId), options);
}

test('client-core takes an instance with a secret through its life, and the balance falls', async () => {
  const id = 'birme-osc-postgresql';
  const own = await stack.importUser();
  const context = await broker.oscContext(own, { proxy: true });
  const token = await context.getServiceAccessToken(id);
  const of = [context, id, 'db', token];
  await core.saveSecret(id, 'pass', 'hunter2', context);
  stack.sandbox.configure({ startSeconds: 3600, tokensPerHour: 1e6 });
  await core.createInstance(context, id, token, { name: 'db', PostgresPassword: '{{secrets.pass}}' });
  stack.sandbox.configure({ startSeconds: 0 });
  expect(await core.getInstanceHealth(...of)).toBe('starting');
  await core.restartInstance(...of);
  await core.scaleInstanceReplicas(context, id, 'db', 2, token);
  expect(await core.getInstanceScaling(...of)).toEqual({ desiredReplicas: 2, actualReplicas: 2 });
  expect(await core.getLogsForInstance(...of)).toContain('Running');
  expect(stack.sandbox.instances(`${own}-dev`).at(-1).environment.PostgresPassword).toBe('hunter2');
  const balance = await broker.proxy(own)('https://money.svc.prod.osaas.io/mytokencount');
  expect((await balance.json()).remainingTokens).toBeLessThan(300);
});

test('client-db, -services, -transcode and -web work unmodified', async () => {
  const storage = { awsAccessKeyId: 'a', awsSecretAccessKey: 'b' };
  const [inputUrl, outputUrl] = [new URL('s3://in/a.mp4'), new URL('s3://out/')];
  const [valkey, couch, job, compared, accessToken] = await Promise.all([
    db.setupDatabase(context, 'valkey', 'cache', {}),
    db.setupDatabase(context, 'couchdb', 'docs', { rootPassword: 'pw' }),
    services
      .createEncoreInstance(context, { name: 'enc' })
      .then(() =>
        transcode.transcode(context, { encoreInstanceName: 'enc', externalId: 'a', inputUrl, outputUrl }),
      ),
    transcode.vmafCompare(context, inputUrl, inputUrl, outputUrl, storage),
    create('andersnas-nodecat', { name: 'default', SigningKey: 'k' }).then(() =>
      web.generateCommonAccessToken(context, {}, { signingKey: 'k' }),
    ),
  ]);
  expect([valkey, job, compared.host]).toEqual([
    'redis://default@127.0.0.1:6380',
    { path: '/encoreJobs' },
    'out',
  ]);
  expect(accessToken).toContain('/generateToken');
  const authorization = `Basic ${btoa('admin:pw')}`;
  const reply = await broker.proxy(userId)(new URL(couch).origin, { headers: { authorization } });
  expect(await reply.json()).toMatchObject({ instance: 'docs', authorization });
});

test("an S3 client's signature survives the proxy", async () => {
  const { url } = await create('minio-minio', { name: 'store' });
  const transport = {
    request: ({ host, path, method, headers: { authorization, ...headers } }, onReply) =>
      request(
        stack.url + userPath(userId, `/proxy/osc/${host}${path}`),
        {
          method,
          headers: {
            ...headers,
            authorization: `Bearer ${key}`,
            'broker-upstream-authorization': authorization,
          },
        },
        onReply,
      ),
  };
  const put = (secretKey) =>
    new Minio.Client({
      endPoint: new URL(url).host,
      region: 'us-east-1',
      accessKey: 'root',
      secretKey,
      transport,
    }).putObject('films', 'a b/å+.txt', 'x'.repeat(100_000));
  expect(await put('password')).toMatchObject({ etag: '1' });
  expect(local.requests.at(-1).body).toHaveLength(100_000);
  await expect(put('wrong')).rejects.toMatchObject({ code: 'SignatureDoesNotMatch' });
});

test("the sandbox passes an instance's WebSocket on to the local server, but not without a token", async () => {
  const { url } = await create('encore', { name: 'live' });
  const { token } = (
    await stack.api().post(userPath(userId, '/service-tokens')).send({ serviceId: 'encore' })
  ).body;
  local.server.once('upgrade', (_, socket) => {
    socket.write('HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n');
    socket.pipe(socket);
  });
  const open = (token) =>
    request(stack.sandbox.url, {
      headers: {
        connection: 'upgrade',
        upgrade: 'websocket',
        'x-sandbox-host': new URL(url).host,
        'x-jwt': `Bearer ${token}`,
      },
    }).end();
  expect((await once(open('wrong'), 'response'))[0].resume().statusCode).toBe(401);
  const [, socket] = await once(open(token), 'upgrade');
  socket.end('ping');
  expect(String((await once(socket, 'data'))[0])).toBe('ping');
});
