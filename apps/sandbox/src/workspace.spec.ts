import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { jest } from '@jest/globals';
import { ALICE, driveSandbox, refused, type Reply } from '../test/driver.js';

const osc = driveSandbox({ startSeconds: 10, jobSeconds: 20, tokensPerHour: 3600 });
const VALKEY = 'valkey-io-valkey';
const CACHE_HOST = `alice-dev-cache.${VALKEY}.auto.sandbox.osaas.io`;

type Call = (route: string, body?: object, headers?: Record<string, string>) => Promise<Reply>;
const callWith =
  (credential: Record<string, string>): Call =>
  (route, body, headers) => {
    const [method, path] = route.split(' ');
    if (body) return osc.json(method!, path!, body, { ...credential, ...headers });
    return osc.send(path!, { method, headers: { ...credential, ...headers } });
  };

let platform: Call, valkey: Call, now: number;
const pass = (seconds: number): void => void (now += seconds * 1000);

async function subscribeTo(serviceId: string): Promise<Call> {
  await platform('POST /mysubscriptions', { services: [serviceId] });
  const bearer = `Bearer ${(await platform('POST /servicetoken', { serviceId })).body.token}`;
  return callWith({ 'x-jwt': bearer, authorization: bearer });
}

beforeEach(async () => {
  now = Date.now();
  jest.spyOn(Date, 'now').mockImplementation(() => now);
  platform = callWith({ 'x-pat-jwt': `Bearer ${osc.sandbox.issueGrant(ALICE).accessToken}` });
  valkey = await subscribeTo(VALKEY);
});
afterEach(() => jest.restoreAllMocks());

const health = async (): Promise<string | undefined> => (await valkey('GET /health/cache')).body.status;
const balance = async (): Promise<unknown> => (await platform('GET /mytokencount')).body.remainingTokens;
const atInstance = (route = 'GET /', body?: object, headers = {}): Promise<Reply> =>
  valkey(route, body, { 'x-sandbox-host': CACHE_HOST, ...headers });

it('starts an instance at the set pace, and again after a restart or an update', async () => {
  await valkey('POST /valkeyinstance', { name: 'Cache' });
  for (const [route, body] of [['POST /restart/cache'], ['PATCH /valkeyinstance/cache', {}]] as const) {
    pass(9);
    expect([await health(), (await atInstance()).status]).toEqual(['starting', 401]);
    expect((await valkey('GET /logs/cache')).text).not.toContain('Running');
    pass(1);
    expect([await health(), (await atInstance()).status]).toEqual(['running', 200]);
    expect((await valkey('GET /logs/cache')).text).toContain('Running');
    await valkey(route, body);
  }
  expect((await valkey('GET /valkeyinstance/cache/health')).body).toEqual({ status: 'starting' });

  const events = `GET /myinstances/${VALKEY}/cache/events?limit=2`;
  const { body } = await platform(events);
  expect(body.events).toMatchObject([{ type: 'update' }, { type: 'restart' }]);
  expect((await platform(`${events}&cursor=${body.nextCursor}`)).body).toEqual({
    events: [expect.objectContaining({ type: 'create' })],
  });
});

it('charges for each running replica, and not for the welcome instance', async () => {
  await valkey('POST /valkeyinstance', { name: 'cache' });
  pass(10 + 5);
  expect(await balance()).toBe(295);
  await valkey('PUT /valkeyinstance/cache/scale', { desiredReplicas: 3 });
  pass(100);
  await valkey('PUT /valkeyinstance/cache/scale', { desiredReplicas: 0 });
  pass(100);
  expect([await balance(), await health(), (await atInstance()).status]).toEqual([-5, 'stopped', 503]);
});

it('completes a job, which then costs no more', async () => {
  const ffmpeg = await subscribeTo('eyevinn-ffmpeg-s3');
  expect((await ffmpeg('POST /ffmpeg-s3job', { name: 'a' })).body.message).toContain('cmdLineArgs');
  await ffmpeg('POST /ffmpeg-s3job', { name: 'a', cmdLineArgs: '-version' });
  const status = async (): Promise<unknown> => (await ffmpeg('GET /ffmpeg-s3job/a')).body.status;
  pass(29);
  expect(await status()).toBe('Running');
  pass(100);
  expect([await status(), await balance()]).toEqual(['Complete', 280]);
});

it('resolves secrets at each start, and never shows their values', async () => {
  const options = { name: 'cache', Password: '{{secrets.pass}}' };
  expect(await valkey('POST /valkeyinstance', options)).toMatchObject(refused(400, 'invalid_request'));
  await platform(`POST /mysecrets/${VALKEY}`, { secretName: 'pass', secretData: 'first' });
  expect((await valkey('POST /valkeyinstance', options)).body).toMatchObject(options);
  const password = (): unknown => osc.sandbox.instances(ALICE.workspace).at(-1)!.environment.Password;
  await platform(`PUT /mysecrets/${VALKEY}/pass`, { secretData: 'second' });
  expect(password()).toBe('first');
  await valkey('POST /restart/cache');
  expect(password()).toBe('second');
  expect((await platform(`GET /mysecrets/${VALKEY}`)).body).toEqual([
    { serviceId: VALKEY, secretName: 'pass' },
  ]);

  await platform(`DELETE /mysecrets/${VALKEY}/pass`);
  await valkey('POST /restart/cache');
  expect([await health(), (await valkey('GET /logs/cache')).text]).toEqual([
    'failed',
    expect.stringContaining('no secret pass'),
  ]);
});

it('serves each of the links of an instance', async () => {
  const { _links } = JSON.parse((await valkey('POST /valkeyinstance', { name: 'cache' })).text);
  const replies: Record<string, unknown> = {};
  for (const [name, { href }] of Object.entries<{ href: string }>(_links)) {
    const { status, body } = await valkey(`${name === 'restart' ? 'POST' : 'GET'} ${href}`);
    expect([name, status]).toEqual([name, name === 'restart' ? 204 : 200]);
    replies[name] = body;
  }
  expect(replies).toMatchObject({
    ports: [{ externalIp: '192.0.2.1', internalPort: 6379 }],
    nodePorts: [{ protocol: 'TCP', ip: '192.0.2.1' }],
    scale: { desiredReplicas: 1, actualReplicas: 0 },
  });
});

it('takes a suspended instance off its list until it is resumed', async () => {
  await valkey('POST /valkeyinstance', { name: 'cache' });
  osc.sandbox.suspendInstance(ALICE.workspace, VALKEY, 'cache');
  expect((await valkey('GET /valkeyinstance')).body).toEqual([]);
  expect((await platform('GET /mysuspended')).body).toMatchObject([{ parameters: { name: 'cache' } }]);
  await platform(`POST /mysuspended/${VALKEY}/cache/resume`);
  expect([await health(), (await platform('GET /mysuspended')).body]).toEqual(['starting', []]);
});

it('takes an app from building to running, and removes it', async () => {
  const { id, buildStatus } = (await platform('POST /myapps', { name: 'shop' })).body;
  expect(await platform('POST /myapps', { name: 'shop' })).toMatchObject(refused(409, 'name_taken'));
  await platform(`POST /myapps/${id}/ha`);
  await platform(`PATCH /myapps/${id}/source-ref`, { sourceRef: 'v2' });
  pass(10);
  expect([buildStatus, (await platform('GET /myapps')).body]).toMatchObject([
    'building',
    [{ id, name: 'shop', buildStatus: 'running', haEnabled: true, sourceRef: 'v2' }],
  ]);
  await platform(`DELETE /myapps/${id}`);
  expect((await platform(`GET /myapps/${id}`)).status).toBe(404);
});

it("sends an instance's traffic to a local server, with its host and own login but no service token", async () => {
  const server = createServer((request, response) => {
    const { url, headers } = request;
    response.writeHead(201, { 'content-type': 'application/json' });
    void text(request).then((body) => response.end(JSON.stringify({ url, body, ...headers })));
  }).listen(0, '127.0.0.1');
  try {
    await once(server, 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    osc.sandbox.configure({ instanceServers: { [`${VALKEY}/cache`]: url } });
    await valkey('POST /valkeyinstance', { name: 'cache' });
    expect((await atInstance()).status).toBe(401);
    pass(10);
    const plain = await atInstance('PUT /a%20b?c', { d: 1 });
    expect(plain).toMatchObject({
      status: 201,
      body: { url: '/a%20b?c', body: '{"d":1}', host: CACHE_HOST },
    });
    expect(plain.text).not.toContain('Bearer');
    expect((await atInstance('GET /', undefined, { authorization: 'Basic a' })).body.authorization).toBe(
      'Basic a',
    );
    expect((await atInstance('GET /', undefined, { 'x-jwt': 'Bearer wrong' })).status).toBe(401);
  } finally {
    await new Promise((resolve) => server.close(resolve));
  }
  expect(await atInstance()).toMatchObject({ status: 502, text: expect.stringContaining('did not answer') });
});

it.each([
  { nothing: 'http://localhost:1' },
  { encore: 'https://localhost:1' },
  { encore: 'tcp://localhost' },
])('refuses the local server %j by name', (instanceServers) => {
  const [name] = Object.keys(instanceServers);
  expect(() => osc.sandbox.configure({ instanceServers })).toThrow(name);
});
