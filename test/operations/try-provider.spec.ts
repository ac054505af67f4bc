import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { useStack } from '../support/stack.js';
import { callbackOf, PERSON, startFaultyProvider, startTrial } from '../support/trial.js';
import { consentAt } from '../support/visitor.js';
import { until } from '../support/wait.js';

const stack = useStack();
const WHO = { user: 'zelda', workspace: 'hyrule-dev' };

async function start(args, env = {}, options = {}) {
  const { url } = stack.sandbox;
  const run = await startTrial(args, { OSC_ISSUER: url, OSC_PLATFORM_URL: url, ...env }, options);
  stack.defer(() => run.stop('SIGKILL'));
  return run;
}

function expectNone(text, secrets) {
  expect(secrets.filter((secret) => text.includes(secret))).toEqual([]);
}

describe('at the sandbox', () => {
  afterEach(() => {
    stack.sandbox.clearFaults();
    stack.sandbox.configure({ behaviour: 'field', accessTokenSeconds: 3600 });
  });

  test.each(['field', 'guide'])(
    'it connects as in the %s, keeps nothing and shows no secret',
    async (behaviour) => {
      stack.sandbox.configure({ behaviour });
      const cwd = mkdtempSync(join(tmpdir(), 'osc-broker-try-'));
      stack.defer(() => rmSync(cwd, { recursive: true }));
      const run = await start(['osc'], {}, { cwd });
      const callback = new URL(await consentAt(run.url, WHO));
      const stray = new URL(callback);
      stray.searchParams.set('state', 'another');
      expect((await fetch(stray)).status).toBe(400);
      expect((await fetch(callback)).status).toBe(200);

      expect(await run.exited).toBe(0);
      const steps = [...run.stdout.matchAll(/^ok {4}([^:]+):/gm)].map(([, step]) => step);
      expect(steps.join()).toBe(
        'discovery,client,consent,exchange,lifetime,scopes,PAT,balance,subscriptions,refresh 1,refresh 2,dead grant',
      );
      expect(run.stdout).toContain("The workspace's and one instance's routes were compared");
      expect(run.stdout).toContain('in memory only');
      expect(run.stdout).not.toMatch(/unlike the sandbox|\b300\b/);
      expectNone(run.stdout, [callback.searchParams.get('state'), ...Object.values(WHO)]);
      expectNone(run.stdout + run.stderr, stack.sandbox.secrets());
      expect(readdirSync(cwd)).toEqual([]);
    },
  );

  test('beside a running broker it takes a pasted URL, and adds no row', async () => {
    const run = await start(['osc', '--json'], stack.env);
    expect(run.stderr).toContain('probably by a running broker');
    const callback = await consentAt(run.url, WHO);
    const page = await fetch(callback, { redirect: 'manual', headers: { accept: 'text/html' } });
    expect(page.headers.get('location')).toBeNull();
    expect(await page.text()).toContain(/says "([^"]+)"/.exec(run.stderr)[1]);
    run.child.stdin.write(`nonsense\n${callback.replace('state=', 'state=x')}\n${callback}\n`);

    expect(await run.exited).toBe(0);
    expect(run.stderr).toMatch(/does not begin with[^]*its state differs/);
    expect(JSON.parse(run.stdout)).toMatchObject({ ok: true, provider: 'osc' });
    const connections = await stack.cli(['connections', 'list', '--json']);
    expect(JSON.parse(connections.stdout).items).toEqual([]);
  });

  test('it notes where the platform differs, and fails where the broker would', async () => {
    stack.sandbox.configure({ accessTokenSeconds: 900 });
    stack.sandbox.addFault({ endpoint: 'discovery', kind: 'rewrite', body: { jwks_uri: 'x' } });
    stack.sandbox.addFault({ kind: 'rewrite', body: { scope: null, owner: 'zelda' }, times: 3 });
    stack.sandbox.addFault({ kind: 'reply', status: 200, body: { access_token: 'for-a-used-token' } });
    stack.sandbox.addFault({ endpoint: 'platform', kind: 'reply', status: 200, body: { credits: 98_765 } });
    const run = await start(['osc']);
    await fetch(await consentAt(run.url, WHO));

    expect(await run.exited).toBe(1);
    for (const words of [
      'The discovery document also has jwks_uri',
      'The token reply lacks scope',
      'The token reply also has owner',
      'expires_in is 900, not 3600',
      'The balance also has credits',
      'A used refresh token still works',
      'FAIL  subscriptions: The reply is not a list',
    ])
      expect(run.stdout).toContain(words);
    expectNone(run.stdout, ['zelda', '98765']);
  });

  test("it notes a route whose shape is not the sandbox's", async () => {
    stack.sandbox.addFault({
      endpoint: 'platform',
      kind: 'rewrite',
      body: { name: null, tier: 'gold' },
      times: 3,
    });
    const run = await start(['osc']);
    await fetch(await consentAt(run.url, WHO));
    await run.exited;
    expect(run.stdout).toMatch(/plan lacks name[^]*plan also has tier/);
  });

  test('a denial may come as a POST', async () => {
    const run = await start(['osc']);
    const asked = new URL(run.url).searchParams;
    const body = new URLSearchParams({ error: 'access_denied', state: asked.get('state') });
    await fetch(asked.get('redirect_uri'), { method: 'POST', body });
    expect(await run.exited).toBe(1);
    expect(run.stdout).toContain('FAIL  consent: The provider sent back access_denied');
  });

  test('it waits no longer than it is told to, or than its input lasts', async () => {
    const slow = await start(['osc', '--timeout', '1']);
    const remote = await start(['osc'], { PUBLIC_URL: 'https://auth.example.com' });
    expect(remote.stderr).toContain('https://auth.example.com/auth/callback is not on this machine');
    remote.child.stdin.end();
    expect([await slow.exited, await remote.exited]).toEqual([1, 1]);
    expect(slow.stdout).toContain('did not come back within 1 s');
    expect(remote.stdout).toContain('Standard input ended');
  });
});

describe('at another provider', () => {
  async function begin(faults, changes = {}, args = []) {
    const provider = await startFaultyProvider(faults);
    stack.defer(() => provider.close());
    const entry = { ...provider.entry, ...(typeof changes === 'function' ? changes(provider.url) : changes) };
    const run = await start(['corp', ...args], { PROVIDERS: JSON.stringify({ providers: { corp: entry } }) });
    if (run.url) await fetch(await callbackOf(run.url));
    return { provider, run };
  }

  async function finish(...args: Parameters<typeof begin>) {
    const { provider, run } = await begin(...args);
    const code = await run.exited;
    expectNone(run.stdout, [...provider.secrets, ...Object.values(PERSON)]);
    return { provider, code, stdout: run.stdout, stderr: run.stderr };
  }

  test("it follows rotation and revokes, and names the account's fields without their values", async () => {
    const { provider, code, stdout, stderr } = await finish(
      { callback: { realmId: '4620816365' }, shape: (fields) => ({ ...fields, scope: 'write' }) },
      (url) => ({
        params: { shop: {} },
        tokenEndpoint: `${url}/{shop}/token`,
        accountField: 'user.id',
        metadataFields: ['user.name'],
        callbackFields: ['realmId'],
      }),
      ['--param', 'shop=acme', '--scopes', 'write'],
    );
    expect(stdout).not.toMatch(/FAIL|WARN|acme|4620816365/);
    expect(code).toBe(0);
    expect(stdout).toMatch(
      /\{shop\}\/token[^]*Asked for write[^]*user\.id names it[^]*user\.name[^]*realmId/,
    );
    expect(stdout).toMatch(/refresh 2: .* was replaced[^]*ok {4}revocation[^]*ok {4}dead grant/);
    expect(stderr).toMatch(/also ends the other grants[^]*--no-revoke/);
    expect(provider.live.size).toBe(0);
  });

  test.each([
    ['X-Token', /ok {4}API: verifyUrl answered 200/],
    [undefined, /FAIL +API: verifyUrl answered 401[^]*Check tokenHeader/],
  ])('it presents the token at verifyUrl, with tokenHeader %s', async (tokenHeader, line) => {
    const { stdout } = await finish({}, (url) => ({ verifyUrl: `${url}/me`, tokenHeader }));
    expect(stdout).toMatch(line);
  });

  const needsScope = (refuse, { scope }) => (scope ? undefined : refuse('invalid_request'));
  test.each([
    ['Set clientAuth: body and tokenRequestFormat: json.', { auth: 'body', json: true }],
    ['Set pkce: false.', { noPkce: true }],
    ['Set tokenField: authed_user.', { shape: (fields) => ({ ok: true, authed_user: fields }) }],
    ['Set scopeOnRefresh: true.', { onRefresh: needsScope }],
    ['Set refreshEndpoint', { onRefresh: (refuse) => refuse('unsupported_grant_type') }],
    ['If token_gone means only that, add it to deadGrantErrors.', { deadError: 'token_gone' }],
    ['invalid_request can mean other things', { deadError: 'invalid_request' }],
    ['Check clientId, clientSecret and clientAuth.', { knowsNoClient: true }],
    ['Check scopes, requiredScopes', { callback: { error: 'invalid_scope' } }],
    ['Set accountField', {}, { accountField: 'team.id' }],
    [
      'Check the field and the suffix in apiOrigins.',
      { shape: (fields) => ({ ...fields, instance_url: 'https://quentin.elsewhere.example' }) },
      { metadataFields: ['instance_url'], apiOrigins: [{ field: 'instance_url', suffix: 'corp.example' }] },
    ],
  ])('it fails, leaves no grant, and says: %s', async (remedy, faults, changes = {}) => {
    const { provider, code, stdout } = await finish(faults, changes);
    expect(stdout).toContain(`Remedy: ${remedy}`);
    expect(code).toBe(1);
    expect(provider.live.size).toBe(0);
  });

  test('it says what to do about no refresh token, no lifetime and a refused revocation', async () => {
    const shape = ({ access_token }) => ({ access_token, user: PERSON });
    const { code, stdout } = await finish({
      shape,
      noRefreshToken: true,
      onRevoke: (refuse) => refuse('unsupported_token_type'),
    });
    expect(stdout).toMatch(/WARN {2}lifetime.*\n.*tokenLifetimeSeconds/);
    expect(stdout).toMatch(/FAIL {2}refresh.*\n.*requiredScopes, or authorizeParams/);
    expect(stdout).toMatch(/FAIL {2}revocation.*\n.*revocationEndpoint/);
    expect(code).toBe(1);
  });

  test.each([
    ['a refusal under status 200', (refuse) => refuse('not_allowed', 200), 'FAIL'],
    ['a token that is dead already', (refuse) => refuse('invalid_grant'), 'ok  '],
  ])('it judges %s at revocation as the broker does', async (_reply, onRevoke, verdict) => {
    const { provider, stdout } = await finish({ onRevoke }, (url) => ({
      tokenEndpoint: `${url}/token?key=hunter2`,
      revocationRequest: 'rfc7009-both',
    }));
    expect(provider.requests.some(({ body }) => body.includes('token_type_hint=access_token'))).toBe(true);
    expect(stdout).toContain(`${verdict}  revocation`);
    expect(stdout).not.toContain('hunter2');
  });

  test('a revocation that changes nothing is found out', async () => {
    const { stdout } = await finish({ ignoresRevocation: true, keepsToken: true });
    expect(stdout).toMatch(/refresh 2: .* stays the same[^]*The revoked token still refreshes/);
  });

  test.each([
    ['--no-revoke', {}, ['--no-revoke']],
    ['revokeOnDisconnect: false', { revokeOnDisconnect: false }, []],
  ])('with %s it revokes nothing', async (reason, changes, args) => {
    const { provider, code, stdout } = await finish({}, changes, args);
    expect(stdout).toContain(`It was left out, by ${reason}.`);
    expect([code, provider.revoked]).toEqual([0, []]);
  });

  test("another issuer's code is not used", async () => {
    const { provider, code, stdout } = await finish({ callback: { iss: 'https://other.example' } });
    expect(stdout).toContain('names another issuer');
    expect([code, provider.requests.length]).toEqual([1, 1]);
  });

  test('Ctrl-C during a refresh revokes the token that the refresh brings', async () => {
    let release;
    const { provider, run } = await begin({ onRefresh: () => new Promise((resolve) => (release = resolve)) });
    await until(() => release);
    run.child.kill('SIGINT');
    await until(() => run.stderr.includes('Stopping'));
    release();
    expect(await run.exited).toBe(1);
    expect(run.stdout).toMatch(/refresh 1.*\nok {4}revocation.*\nFAIL {2}trial: It was interrupted/);
    expect(provider.live.size).toBe(0);
  });

  test('what stops it before the browser is named', async () => {
    const undiscovered = await finish({}, (url) => ({ issuer: url, tokenEndpoint: undefined }));
    expect(undiscovered.stdout).toMatch(/FAIL {2}discovery.*\n.*Check issuer/);
    const unfilled = await finish({}, (url) => ({ params: { shop: {} }, tokenEndpoint: `${url}/{shop}` }));
    expect(unfilled.stderr).toContain('--param shop is required');
    const unknown = await start(['nobody']);
    expect(unknown.stderr).toContain('There are: osc.');
    expect([undiscovered.code, unfilled.code, await unknown.exited]).toEqual([1, 2, 3]);
  });
});
