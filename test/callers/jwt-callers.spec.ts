import { readFileSync, writeFileSync } from 'node:fs';
import { SignJWT, UnsecuredJWT } from 'jose';
import { AUDIENCE, callersFile, newSigningKey, startJwtIssuer } from '../support/jwt-issuer.js';
import { localServer } from '../support/local-server.js';
import { startOidcServer } from '../support/oidc-server.js';
import { privateCa } from '../support/private-ca.js';
import { fileFor } from '../support/providers-file.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const API = 'https://api.example.com';
const POD = 'system:serviceaccount:media:transcoder';
const now = () => Math.floor(Date.now() / 1000);
let cluster, github, login, rotating, down, oidc, bearerFile, callers, userId, requestsAtStart;

/** Serves its keys under a private CA, and only to the current token of a service account. */
async function startCluster(stack) {
  const { caFile, tls } = privateCa(stack);
  cluster = await startJwtIssuer(stack, { alg: 'RS256', keysPath: '/openid/v1/jwks', tls });
  bearerFile = fileFor(stack, 'token', 'first-bearer\n');
  cluster.instead = ({ headers }) =>
    headers.authorization === `Bearer ${readFileSync(bearerFile, 'utf8').trim()}`
      ? undefined
      : { status: 403 };
  return { caFile, bearerFile };
}

const stack = useStack({
  env: async (stack) => {
    const files = await startCluster(stack);
    github = await startJwtIssuer(stack, { alg: 'RS256', keysPath: '/.well-known/jwks' });
    [login, rotating, down] = await Promise.all(
      ['EdDSA', 'ES256', 'ES256'].map((alg) => startJwtIssuer(stack, { alg })),
    );
    down.instead = () => ({ status: 500 });
    oidc = await startOidcServer({
      clients: [
        {
          client_id: 'job',
          client_secret: 's',
          grant_types: ['client_credentials'],
          response_types: [],
          redirect_uris: [],
        },
      ],
      features: {
        clientCredentials: { enabled: true },
        resourceIndicators: { getResourceServerInfo: () => ({ scope: '', accessTokenFormat: 'jwt' }) },
      },
    });
    stack.defer(oidc.close);
    const entry = ({ url }, fields) => ({
      issuer: url,
      audience: AUDIENCE,
      scopes: ['tokens:read'],
      ...fields,
    });
    callers = {
      transcoder: entry(cluster, { claims: { sub: POD }, ...files }),
      untrusted: entry(cluster, { claims: { sub: 'no-ca' }, bearerFile }),
      preview: entry(github, {
        claims: { repository_id: '74', ref: 'refs/pull/1' },
        scopes: ['connections:read'],
      }),
      deploy: entry(github, { claims: { repository_id: ['74', '75'] } }),
      app: entry(login, { userClaim: 'uid', claims: { verified: 'true' } }),
      other: entry(login, { claims: { job: 'other' } }),
      portal: entry(login, { claims: { job: 'portal' }, scopes: ['access:manage'] }),
      rotating: entry(rotating, { userClaim: 'sub' }),
      minter: entry(rotating, { claims: { job: 'mint' } }),
      twin: entry(rotating, {
        claims: { cluster: 'twin' },
        jwksUri: `${login.url}/keys`,
        scopes: ['connections:read'],
      }),
      cognito: entry(login, { audience: 'app-client', audienceClaim: 'client_id', userClaim: 'sub' }),
      down: entry(down, { userClaim: 'sub' }),
      job: entry(oidc, { audience: API, claims: { client_id: 'job' } }),
    };
    return { CALLERS_FILE: callersFile(stack, callers) };
  },
});
beforeAll(async () => {
  requestsAtStart = [cluster, github, login, rotating, down].flatMap(({ requests }) => requests);
  userId = await stack.importUser();
});

const read = (token, user = userId, broker = stack.broker) =>
  stack.api(token, broker).get(userPath(user, '/token'));
const ofRepository = (claims = {}, options = {}) => github.sign({ repository_id: '74', ...claims }, options);
const causeOf = async ({ body }) =>
  (await until(() => stack.broker.logs().find(({ requestId }) => requestId === body.requestId))).cause;

test('no issuer is asked at start, and the admin sees each entry in order', async () => {
  expect(requestsAtStart).toEqual([]);
  const page = (query) => stack.admin().get('/v1/callers').query(query);
  const { items, nextCursor } = (await page({ limit: 2 })).body;
  const all = [...items, ...(await page({ cursor: nextCursor })).body.items];
  expect(all.map(({ id, lastUsedAt }) => [id, lastUsedAt])).toEqual(
    Object.keys(callers).map((name) => [`caller:${name}`, null]),
  );
});

test("an entry's page link opens", async () => {
  const links = stack.api(await login.sign({ job: 'portal' })).post(userPath(userId, '/page-links'));
  expect((await fetch((await links.send({}).expect(201)).body.url)).status).toBe(200);
});

test("oidc-provider's JWT access token is a key, for its own audience only", async () => {
  const tokenFor = async (resource) => {
    const body = new URLSearchParams({ grant_type: 'client_credentials', resource });
    const headers = { authorization: `Basic ${btoa('job:s')}` };
    return (await (await fetch(`${oidc.url}/token`, { method: 'POST', headers, body })).json()).access_token;
  };
  await read(await tokenFor(API)).expect(200);
  expect(await causeOf(await read(await tokenFor('https://other.example.com')).expect(401))).toContain(
    'its aud',
  );
  await until(async () => (await stack.admin().get('/v1/callers')).body.items.at(-1).lastUsedAt);
});

describe('issuers that change', () => {
  test.concurrent(
    "Kubernetes: a private CA, a list for aud, and a bearer that rotates with the cluster's keys",
    async () => {
      const podToken = () => cluster.sign({ sub: POD, aud: ['https://kubernetes.default.svc', AUDIENCE] });
      await read(await podToken()).expect(200);
      expect(await causeOf(await read(await cluster.sign({ sub: 'no-ca' })).expect(503))).toMatch(
        /CERT|SIGNATURE/,
      );
      writeFileSync(bearerFile, 'second-bearer');
      cluster.keys.unshift(await newSigningKey('RS256'));
      const token = await podToken();
      await until(async () => (await read(token)).status === 200);
      expect(stack.broker.stdout).not.toContain('-bearer');
    },
  );

  test.concurrent(
    'a token that was accepted ends when its key is withdrawn, and so does the key that it minted',
    async () => {
      const old = await rotating.sign({ sub: userId });
      await read(old).expect(200);
      const minter = stack.api(await rotating.sign({ job: 'mint' }));
      const { key } = (await minter.post(userPath(userId, '/keys')).send({ scopes: ['tokens:read'] })).body;
      await read(key).expect(200);
      rotating.keys = [await newSigningKey()];
      const fresh = await rotating.sign({ sub: userId });
      await until(async () => (await read(fresh)).status === 200);
      await read(old).expect(401);
      await read(key).expect(401);
    },
  );

  test.concurrent('with no keys in hand an outage is 503, and with some it goes unnoticed', async () => {
    const token = await down.sign({ sub: userId });
    const replies = await Promise.all(Array.from({ length: 20 }, () => read(token).expect(503)));
    expect([replies[0].body.code, replies[0].headers['retry-after']]).toEqual(['issuer_unavailable', '5']);
    expect(down.requests.length).toBeLessThanOrEqual(2);
    down.instead = undefined;
    await until(async () => (await read(token)).status === 200);
    down.close();
    await read(await down.sign({ sub: userId })).expect(200);
  });

  test.concurrent('a token that was accepted ends a minute after its exp', async () => {
    const exp = now() - 55;
    const token = await ofRepository({ exp });
    await read(token).expect(200);
    await stack
      .api(token)
      .post(userPath(userId, '/keys'))
      .send({ scopes: ['tokens:read'] })
      .expect(401);
    await until(() => now() >= exp + 60);
    await read(token).expect(401);
  });
});

test('the first entry that matches decides, even if only a later one has the key or would take the user', async () => {
  await read(await ofRepository({ repository_id: '75' })).expect(200);
  await read(await ofRepository({ ref: 'refs/pull/1' })).expect(403);
  const ofBoth = await login.sign({ iss: rotating.url, sub: userId, cluster: 'twin' });
  expect(await causeOf(await read(ofBoth).expect(401))).toBe(
    "rotating: none of the issuer's keys signed it.",
  );
  await read(await login.sign({ verified: true, job: 'other' })).expect(200);
  await read(await login.sign({ verified: true, job: 'other', uid: [userId] })).expect(401);
  const ofTwin = await login.sign({ iss: rotating.url, cluster: 'twin' });
  await read(ofTwin).expect(403);
  await stack.api(ofTwin).get(userPath(userId, '/connections')).expect(200);
});

test("Cognito: an access token's audience is its client_id, and no other claim", async () => {
  await read(await login.sign({ sub: userId, aud: undefined, client_id: 'app-client' })).expect(200);
  await read(await login.sign({ sub: userId, aud: 'app-client' })).expect(401);
  const ofAnother = await login.sign({ sub: userId, aud: undefined, client_id: 'another' });
  expect(await causeOf(await read(ofAnother).expect(401))).toContain('its client_id is not app-client');
});

test('a bad token is 401, the log says why without it, and it chooses no host', async () => {
  const stranger = await localServer(() => ({ status: 404 }));
  stack.defer(stranger.close);
  const claims = { iss: github.url, aud: AUDIENCE, repository_id: '74', exp: now() + 600 };
  const key = await newSigningKey('RS256', github.keys[0].kid);
  const good = await ofRepository();
  await read(good).expect(200);
  const bad = [
    ['claim repository_id', ofRepository({ repository_id: '7' })],
    ['claim repository_id', ofRepository({ repository_id: ['74'] })],
    ['claim uid', login.sign({ verified: true })],
    ['claim uid', login.sign({ verified: true, uid: 'a\0b' })],
    ['claim verified', login.sign({ verified: false, uid: userId })],
    ['its aud', ofRepository({ aud: undefined })],
    ['has expired', ofRepository({ exp: now() - 61 })],
    ['has no exp', ofRepository({ exp: undefined })],
    ['not valid yet', ofRepository({ nbf: now() + 600 })],
    ['No entry has its iss', ofRepository({ iss: stranger.url })],
    [
      'keys signed it',
      ofRepository({}, { key, header: { jku: stranger.url, x5u: stranger.url, jwk: key.jwk } }),
    ],
    ['keys signed it', login.sign(claims)],
    ['keys signed it', `${good.slice(0, -8)}AAAAAAAA`],
    ['algorithm', new UnsecuredJWT(claims).encode()],
    [
      'algorithm',
      new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(github.keys[0].jwk.n)),
    ],
    ['longer than', ofRepository({ padding: 'x'.repeat(8000) })],
    ['not a signed JWT', 'not.a.token-at-all'],
  ];
  for (const [reason, making] of bad) {
    const token = await making;
    const reply = await read(token);
    expect([reply.body.code, await causeOf(reply)]).toEqual([
      'unauthorized',
      expect.stringContaining(reason),
    ]);
    expect(stack.broker.stdout + reply.text).not.toContain(token.slice(-30));
  }
  expect(stranger.requests).toEqual([]);
});

test('a flood of unknown keys reaches the issuer once in a pause', async () => {
  const key = await newSigningKey();
  const tokens = await Promise.all(
    Array.from({ length: 200 }, (_, kid) => ofRepository({}, { key, header: { kid: `${kid}` } })),
  );
  const [before, startedAt] = [github.keyFetches(), performance.now()];
  for (const token of tokens) await read(token).expect(401);
  expect(github.keyFetches() - before).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 5000);
});

test("the audit log names the entry and each subject, and an erasure takes the user's own subject with it", async () => {
  const user = await stack.importUser();
  const { tokenId } = (await read(await ofRepository({ sub: 'repo:acme/one' }), user)).body;
  for (const sub of ['repo:acme/two', 'repo:acme/two'])
    await read(await ofRepository({ sub }), user).expect(200);
  const own = await login.sign({ uid: user, verified: true, sub: 'alice@example.com' });
  await read(own, user).expect(200);
  await read(own, 'another').expect(403);
  const events = async () =>
    (await stack.events({ userId: user })).filter(({ apiKeyId }) => apiKeyId.startsWith('caller:'));
  await until(async () => (await events()).length >= 4);
  expect(
    (await events()).map((event) => [event.apiKeyName, event.tokenId, event.detail.subject]).sort(),
  ).toEqual([
    ['app', null, 'alice@example.com'],
    ['app', tokenId, 'alice@example.com'],
    ['deploy', tokenId, 'repo:acme/one'],
    ['deploy', tokenId, 'repo:acme/two'],
  ]);
  await stack.api().delete(userPath(user)).expect(204);
  expect(JSON.stringify(await stack.sql('SELECT * FROM audit_events'))).not.toContain('alice@');
  expect(JSON.stringify(await stack.events({ apiKey: 'caller:deploy' }))).toContain('repo:acme/two');
});

test('each of the subjects that share a user id has its delivery recorded, once', async () => {
  const user = await stack.importUser();
  const subjects = ['first', 'second', user];
  const recorded = async () => await stack.events({ userId: user, type: 'token.delivered' });
  let tokenId;
  for (const sub of [...subjects, ...subjects]) {
    ({ tokenId } = (await read(await login.sign({ uid: user, verified: true, sub }), user).expect(200)).body);
    await until(async () => (await recorded()).some(({ detail }) => detail.subject === sub), 5000);
  }
  expect((await recorded()).map((event) => event.tokenId)).toEqual([tokenId, tokenId, tokenId]);
  await stack.api().delete(userPath(user)).expect(204);
  const left = await stack.sql('SELECT token_id FROM audit_events WHERE starts_with(token_id, $1)', [
    tokenId,
  ]);
  expect(left).toEqual([{ token_id: tokenId }, { token_id: tokenId }]);
});

test("a key that a JWT minted ends with that token's exp, and when its entry changes", async () => {
  const exp = now() + 300;
  const minting = stack.api(await ofRepository({ exp })).post(userPath(userId, '/keys'));
  const { key, expiresAt } = (await minting.send({ scopes: ['tokens:read'] }).expect(201)).body;
  expect(Date.parse(expiresAt)).toBe(exp * 1000);
  await read(key).expect(200);
  const ofOtherEntry = await stack
    .api(await login.sign({ job: 'other' }))
    .post(userPath(userId, '/keys'))
    .send({ scopes: ['tokens:read'] });
  const narrowed = { ...callers, deploy: { ...callers.deploy, claims: { repository_id: '75' } } };
  const broker = await stack.addReplica({ CALLERS_FILE: callersFile(stack, narrowed) });
  await read(key, userId, broker).expect(401);
  // That replica has fetched no keys yet.
  await read(ofOtherEntry.body.key, userId, broker).expect(200);
});

test('a mistake in the file stops the start, with its line and cause', async () => {
  const file = fileFor(
    stack,
    'callers.yaml',
    `callers:\n  ci:\n    issuer: ${github.url}\n    audience: a\n    scopes: [proxy]\n`,
  );
  const { code, stderr } = await stack.cli(['serve'], { CALLERS_FILE: file });
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/callers.ci needs claims or userClaim.*\(line 2\)/),
  ]);
});
