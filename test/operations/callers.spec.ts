import { generateKeyPairSync } from 'node:crypto';
import { callersFile, AUDIENCE, newSigningKey, startJwtIssuer } from '../support/jwt-issuer.js';
import { reservePort } from '../support/ports.js';
import { privateCa } from '../support/private-ca.js';
import { fileFor } from '../support/providers-file.js';
import { userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

const SUBJECT = 'system:serviceaccount:media:transcoder';
let issuer;
let closed;

const entry = (more = {}) => ({
  issuer: issuer.url,
  audience: AUDIENCE,
  claims: { sub: SUBJECT },
  scopes: ['tokens:read'],
  ...more,
});

const stack = useStack({
  async env(stack) {
    issuer = await startJwtIssuer(stack);
    closed = `127.0.0.1:${await reservePort()}`;
    const callers = {
      transcoder: entry({ providers: ['osc'] }),
      api: entry({ claims: { tier: ['gold', 'silver'] }, userClaim: 'uid' }),
      down: entry({ issuer: `http://${closed}` }),
    };
    return { CALLERS_FILE: callersFile(stack, callers) };
  },
});

const check = (input, args = [], env = {}) => stack.cli(['callers', 'check', ...args], env, { input });
const noDatabase = () => ({ DATABASE_URL: `postgresql://u:p@${closed}/db` });

describe('doctor', () => {
  async function findingsFor(callers) {
    const { code, stdout } = await stack.cli(['doctor', '--json'], {
      CALLERS_FILE: callersFile(stack, callers),
    });
    const { findings } = JSON.parse(stdout);
    const about = (name) =>
      findings
        .filter(({ check }) => check === name || check === `caller ${name}`)
        .map(({ result, detail, remedy = '' }) => `${result}: ${detail} | ${remedy}`);
    return { code, about };
  }

  test('counts a mistake in the callers file as one in the settings', async () => {
    const { code, about } = await findingsFor({ wide: entry({ claims: undefined }) });
    expect([code, about('settings')]).toEqual([
      1,
      [expect.stringMatching(/^fail: CALLERS_FILE.*needs claims/s)],
    ]);
  });

  test('asks once for keys that entries share, and warns of what cannot be meant', async () => {
    const github = { issuer: 'https://token.actions.githubusercontent.com', jwksUri: `${issuer.url}/keys` };
    const before = issuer.keyFetches();
    const { code, about } = await findingsFor({
      plain: entry({ providers: ['osc'], scopes: ['metrics:read', 'proxy', 'proxy:secrets'] }),
      typo: entry({ providers: ['osc', 'githbu'] }),
      user: entry({ userClaim: 'sub', scopes: ['tokens:read', 'metrics:read'] }),
      secrets: entry({ scopes: ['proxy:secrets'] }),
      byName: entry({ ...github, claims: { repository: 'acme/site' } }),
      byId: entry({ ...github, claims: { repository_id: '42' } }),
    });
    expect([code, issuer.keyFetches() - before]).toEqual([0, 2]);
    const ok = expect.stringMatching(/^ok: Usable keys of .*: 1/);
    for (const name of ['plain', 'byId']) expect(about(name)).toEqual([ok]);
    const warnings = {
      typo: 'configured: githbu\\.',
      user: 'metrics:read',
      secrets: 'proxy:secrets',
      byName: 'Add repository_id',
    };
    for (const [name, words] of Object.entries(warnings))
      expect(about(name)).toEqual([ok, expect.stringMatching(new RegExp(`^warn: .*${words}`))]);
    expect(about('order of callers').map((text) => text.split(' comes')[0])).toEqual(
      ['typo', 'user', 'secrets'].map((name) => `warn: ${name} admits nobody: plain`),
    );
  });

  test('names the field to mend when there are no keys to be had', async () => {
    const { caFile, tls } = privateCa(stack);
    const cluster = await startJwtIssuer(stack, { tls });
    cluster.instead = ({ headers }) => (headers.authorization === 'Bearer pod' ? undefined : { status: 401 });
    const weak = await startJwtIssuer(stack);
    const short = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({ format: 'jwk' });
    weak.keys = [short, { ...issuer.keys[0].jwk, use: 'enc' }, { kty: 'EC' }].map((jwk) => ({ jwk }));
    const inCluster = (token) =>
      entry({ issuer: cluster.url, caFile, bearerFile: fileFor(stack, 'token', token) });
    const faults = {
      untrusted: [entry({ issuer: cluster.url }), 'Give caFile'],
      anonymous: [entry({ issuer: cluster.url, caFile }), 'Give a bearerFile'],
      twoLines: [inCluster('pod\npod'), 'Put one token.* in bearerFile'],
      slash: [entry({ issuer: `${issuer.url}/` }), 'Write issuer exactly'],
      moved: [entry({ jwksUri: `${issuer.url}/moved` }), 'Check issuer and jwksUri'],
      down: [entry({ jwksUri: `http://${closed}` }), 'Check jwksUri, then DNS'],
      weak: [entry({ issuer: weak.url }), 'Check issuer. It must publish'],
    };
    const callers = Object.fromEntries(Object.entries(faults).map(([name, [written]]) => [name, written]));
    const { code, about } = await findingsFor({ ...callers, sound: inCluster('pod\n') });
    expect([code, about('sound')]).toEqual([1, [expect.stringMatching(/^ok/)]]);
    for (const [name, [, remedy]] of Object.entries(faults))
      expect(about(name)).toEqual([expect.stringMatching(new RegExp(`^fail: .+ \\| ${remedy}`))]);
  });
});

describe('callers check', () => {
  test('says which entry accepts a JWT, with no database, and prints no part of it', async () => {
    const token = await issuer.sign({ sub: 'abc', tier: 'gold', uid: 'user-42', exp: 4102444800 });
    const { code, stdout, stderr } = await check(`Bearer ${token}\r\n`, [], noDatabase());
    expect(code).toBe(0);
    expect(stdout).toMatch(
      /^Accepted: JWT\n +Passed over transcoder: .*\nEntry +api \(caller:api\)\nUser +user-42\nSubject +abc\nScopes +tokens:read\n.*Expires +2100-01-01T00:00:00Z\n$/s,
    );
    for (const part of token.split('.')) expect(stdout + stderr).not.toContain(part);
  });

  test("gives each entry's reason beside the claims that decide, and no others", async () => {
    const token = await issuer.sign({ sub: 'other\n\u001b[2J', tier: 'tin', email: 'a@example.com' });
    const { code, stdout } = await check(undefined, [
      fileFor(stack, 'token', Buffer.from(`\ufeff${token}\r\n`, 'utf16le')),
    ]);
    expect(code).toBe(1);
    expect(stdout).toMatch(/^Refused: JWT\n +transcoder: its claim sub .*\n +api: its claim tier /);
    expect(stdout).toMatch(
      /aud +"osc-broker"\n +sub +"other\\n\\u001b\[2J"\n +tier +"tin"\n +uid +missing\n/,
    );
    expect(stdout).not.toContain('example.com');
  });

  test.each([
    ['another key', () => ({}), 1, 'refused', /signed it/],
    ['another issuer', () => ({ iss: 'elsewhere' }), 1, 'refused', /The file's issuers are: http/],
    ['an issuer that is down', () => ({ iss: `http://${closed}` }), 5, 'unavailable', /ECONNREFUSED/],
  ])('answers in JSON about a token from %s', async (_, claims, exitCode, result, reason) => {
    const token = await issuer.sign({ sub: SUBJECT, ...claims() }, { key: await newSigningKey() });
    const { code, stdout } = await check(token, ['--json']);
    const report = JSON.parse(stdout);
    expect([code, report.result, report.claims.sub]).toEqual([exitCode, result, SUBJECT]);
    expect(report.reasons.join()).toMatch(reason);
    expect(stdout).not.toContain(token.split('.')[2]);
  });

  test.each([
    ['no input', 'Bearer \n', [], /empty/],
    ['too much', 'x'.repeat(1_000_000), [], /64 KiB/],
    ['a token as the argument', '', ['a.secret.token'], /Name a file/],
    ['a header as the arguments', '', ['Bearer', 'a.secret.token'], /name one file/],
  ])('takes %s for wrong usage', async (_, input, args, refusal) => {
    const { code, stderr } = await check(input, args);
    expect([code, stderr]).toEqual([2, expect.stringMatching(refusal)]);
    expect(stderr).not.toContain('secret');
  });

  test('says what a stored key is, or how it ended, and counts as no use', async () => {
    const { id, key } = await stack.createKey({
      name: 'minter',
      scopes: ['proxy'],
      proxyRules: ['GET a.example/**'],
    });
    const report = async (credential) => {
      const { code, stdout } = await check(credential, ['--json']);
      expect(stdout).not.toContain(credential);
      return { code, ...JSON.parse(stdout) };
    };
    const powers = { scopes: ['proxy'], providers: null, proxyRules: [['GET a.example/**']] };
    expect(await report(key)).toMatchObject({ code: 0, kind: 'api_key', id, powers, expiresAt: null });
    expect(await stack.sql('SELECT 1 FROM caller_uses WHERE caller_id = $1', [id])).toEqual([]);

    const { body } = await stack
      .api(key)
      .post(userPath('ann', '/keys'))
      .send({ scopes: ['proxy'], workspace: 'w' })
      .expect(201);
    expect((await check(body.key)).stdout).toMatch(
      /^Accepted: user key\nMinted by +minter .*\nUser +ann\nWorkspace +w\n/,
    );
    await stack.sql('UPDATE user_keys SET expires_at = now()');
    expect(await report(body.key)).toMatchObject({ code: 1, userId: 'ann', reasons: ['It has expired.'] });

    await stack.admin().delete(`/v1/api-keys/${id}`).expect(204);
    const [revoked, gone, admin] = await Promise.all([key, body.key, stack.env.ADMIN_KEY].map(report));
    expect(revoked).toMatchObject({ code: 1, name: 'minter', reasons: ['It was revoked.'] });
    expect(gone).toMatchObject({ code: 1, reasons: [expect.stringContaining('unknown')] });
    expect(admin).toMatchObject({ code: 0, kind: 'admin_key' });
    expect(await stack.events({ type: 'api_key.refused' })).toEqual([]);
  });
});

test("the lists end in the last use, and the audit log names a token's subject", async () => {
  const userId = await stack.importUser();
  await stack
    .api(await issuer.sign({ sub: SUBJECT }))
    .get(userPath(userId, '/token'))
    .expect(200);
  await until(async () => (await stack.admin().get('/v1/callers')).body.items[0].lastUsedAt);
  await until(async () => (await stack.events({ apiKey: 'caller:transcoder' })).length > 0);
  const [callers, keys, audit] = await Promise.all(
    [
      ['callers', 'list'],
      ['api-keys', 'list'],
      ['audit', '--key', 'caller:transcoder'],
    ].map(async (args) => (await stack.cli(args)).stdout),
  );
  expect(callers).toMatch(
    /^caller:transcoder +http\S+ +osc-broker +sub=system\S+ +- +tokens:read +osc +- +- +- +20\S+Z$/m,
  );
  expect(callers).toMatch(/^caller:api .* tier=gold\|silver +uid .* -$/m);
  expect(keys).toMatch(
    /^ID +NAME +SCOPES +PROVIDERS +OSC SERVICES +CREATED +EXPIRES .* LAST USED\n.* backend .* - +20\S+Z$/m,
  );
  expect(audit).toContain(`transcoder (${SUBJECT})`);
});
