import {
  Context,
  createInstance,
  getInstanceHealth,
  listInstances,
  removeInstance,
} from '@osaas/client-core';
import { ALICE, BOB, driveSandbox, refused, type Reply } from '../test/driver.js';

const osc = driveSandbox();
const ADSERVER = 'eyevinn-test-adserver';
const INSTANCES = '/test-adserverinstance';
const INVALID_TOKEN = refused(401, 'invalid_token');

const patOf = (who: typeof ALICE): string => osc.sandbox.issueGrant(who).accessToken;
const withPat = (pat: string, path: string, body?: object): Promise<Reply> =>
  osc.json(body ? 'POST' : 'GET', path, body, { 'x-pat-jwt': `Bearer ${pat}` });
const withSat = (sat: string, path: string, body?: object): Promise<Reply> =>
  osc.json(body ? 'POST' : 'GET', path, body, { 'x-jwt': `Bearer ${sat}` });
const satFor = async (pat: string): Promise<string> =>
  (await withPat(pat, '/servicetoken', { serviceId: ADSERVER })).body.token!;

it('wants a PAT of its own, in x-pat-jwt', async () => {
  const pat = patOf(ALICE);
  const inWrongHeader = await osc.send('/mysubscriptions', { headers: { authorization: `Bearer ${pat}` } });
  expect(inWrongHeader).toMatchObject(INVALID_TOKEN);
  expect(await withPat(`${pat}x`, '/mysubscriptions')).toMatchObject(INVALID_TOKEN);
  expect(osc.sandbox.inspect(`${pat}x`)).toBeUndefined();
});

it('does not take one kind of token for the other', async () => {
  const pat = patOf(ALICE);
  expect(await withSat(pat, INSTANCES)).toMatchObject(INVALID_TOKEN);
  expect(await withPat(await satFor(pat), '/mysubscriptions')).toMatchObject(INVALID_TOKEN);
});

it('refuses expired tokens, which can still be inspected', async () => {
  const freshPat = patOf(ALICE);
  osc.sandbox.configure({ accessTokenSeconds: 0, serviceTokenSeconds: 0 });
  const { accessToken, expiresAt } = osc.sandbox.issueGrant(ALICE);
  expect(await withPat(accessToken, '/mysubscriptions')).toMatchObject(INVALID_TOKEN);
  expect((await withSat(await satFor(freshPat), INSTANCES)).body.message).toBe('The token has expired');
  expect(osc.sandbox.inspect(accessToken)).toEqual({ ...ALICE, expiresAtMs: Date.parse(expiresAt) });
});

it("revokes one user's access tokens and leaves refresh working", async () => {
  const { accessToken, refreshToken } = osc.sandbox.issueGrant(ALICE);
  const [sat, bobsPat] = [await satFor(accessToken), patOf(BOB)];
  osc.sandbox.revokeAccessTokens('alice');
  expect(await withPat(accessToken, '/mytenantplan')).toMatchObject(INVALID_TOKEN);
  expect(await withSat(sat, INSTANCES)).toMatchObject(INVALID_TOKEN);
  expect((await withPat(bobsPat, '/mytenantplan')).status).toBe(200);
  expect((await withPat((await osc.refresh(refreshToken)).body.access_token!, '/mytenantplan')).status).toBe(
    200,
  );
});

it('gives a SAT only for a known service that the workspace subscribes to', async () => {
  const pat = patOf(ALICE);
  const unknown = refused(404, 'unknown_service');
  expect(await withPat(pat, '/mysubscriptions', { services: ['nothing'] })).toMatchObject(unknown);
  expect(await withPat(pat, '/servicetoken', { serviceId: 'nothing' })).toMatchObject(unknown);
  const minio = { serviceId: 'minio-minio' };
  expect(await withPat(pat, '/servicetoken', minio)).toMatchObject(refused(403, 'not_subscribed'));
  await withPat(pat, '/mysubscriptions', { services: [minio.serviceId] });
  expect((await withPat(pat, '/servicetoken', minio)).body.expiry).toBeCloseTo(Date.now() / 1000 + 3600, -1);
});

it('binds a SAT to its service and workspace', async () => {
  const [alice, bob] = [await satFor(patOf(ALICE)), await satFor(patOf(BOB))];
  await withSat(alice, INSTANCES, { name: 'mine' });
  expect((await withSat(alice, `${INSTANCES}/mine`)).status).toBe(200);
  expect((await withSat(bob, `${INSTANCES}/mine`)).status).toBe(404);
  expect(await withSat(alice, '/minioinstance')).toMatchObject(refused(403, 'wrong_service'));
});

it('refuses a bad or taken instance name', async () => {
  const sat = await satFor(patOf(ALICE));
  expect((await withSat(sat, INSTANCES, { name: 'Not-Valid' })).status).toBe(400);
  expect((await withSat(sat, INSTANCES, { name: 'welcome' })).status).toBe(409);
});

it('refuses a suspended workspace', async () => {
  osc.sandbox.setSuspended('alice-dev', true);
  expect(await withPat(patOf(ALICE), '/mysubscriptions')).toMatchObject(refused(403, 'access_denied'));
});

it.each([
  ['guide', 'tokens'],
  ['field', 'remainingTokens'],
] as const)('names the balance under %s "%s"', async (behaviour, field) => {
  osc.sandbox.configure({ behaviour });
  expect(Object.keys((await withPat(patOf(ALICE), '/mytokencount')).body)).toEqual([field]);
});

describe("OSC's SDK", () => {
  const realFetch = globalThis.fetch;
  // The SDK's hosts are fixed. Only the path is kept, so no request can leave this machine.
  beforeEach(() => {
    globalThis.fetch = (url, init) => realFetch(osc.sandbox.url + new URL(String(url)).pathname, init);
  });
  afterEach(() => {
    globalThis.fetch = realFetch;
  });

  it('subscribes, creates, checks and removes', async () => {
    const context = new Context({ personalAccessToken: patOf(ALICE) });
    const service = 'valkey-io-valkey';
    const sat = await context.getServiceAccessToken(service);
    await createInstance(context, service, sat, { name: 'cache', size: 2 });
    expect(await listInstances(context, service, sat)).toMatchObject([{ name: 'cache', size: 2 }]);
    expect(await getInstanceHealth(context, service, 'cache', sat)).toBe('running');
    await removeInstance(context, service, 'cache', sat);
    expect(await listInstances(context, service, sat)).toHaveLength(0);
  });
});
