import { decodeJwt } from 'jose';
import { CALLBACK, challengeOf, driveSandbox, refused, VERIFIER } from '../test/driver.js';

const osc = driveSandbox();
const INVALID_GRANT = refused(400, 'invalid_grant');
const INVALID_CLIENT = refused(401, 'invalid_client');

it('gives a PAT for the chosen user and workspace', async () => {
  const { body } = await osc.exchange({ code: await osc.code({}, { user: 'zoë', workspace: 'any text' }) });
  expect(body).toMatchObject({ token_type: 'Bearer', expires_in: 3600, scope: 'claudeai' });
  const exp = Math.ceil(osc.sandbox.inspect(body.access_token!)!.expiresAtMs / 1000);
  expect(decodeJwt(body.access_token!)).toMatchObject({ userId: 'zoë', tenantId: 'any text', exp });
});

it('leaves out userId for an empty user', async () => {
  const { body } = await osc.exchange({ code: await osc.code({}, { user: '' }) });
  expect(decodeJwt(body.access_token!)).not.toHaveProperty('userId');
  expect(osc.sandbox.inspect(body.access_token!)?.userId).toBeNull();
});

it('takes a code once', async () => {
  const code = await osc.code();
  expect((await osc.exchange({ code })).status).toBe(200);
  expect(await osc.exchange({ code })).toMatchObject(INVALID_GRANT);
  expect(osc.sandbox.stats()).toMatchObject({ codeExchanges: 1, tokenRequests: 2 });
});

it('refuses an expired code', async () => {
  osc.sandbox.configure({ codeSeconds: 0 });
  expect(await osc.exchange({ code: await osc.code() })).toMatchObject(INVALID_GRANT);
});

it.each([{ code_verifier: 'x'.repeat(43) }, { redirect_uri: `${CALLBACK}/` }, { client_id: 'claude' }])(
  'refuses %j and spends the code',
  async (wrong) => {
    const code = await osc.code();
    expect(await osc.exchange({ code, ...wrong })).toMatchObject(INVALID_GRANT);
    expect(await osc.exchange({ code })).toMatchObject(INVALID_GRANT);
  },
);

it('refuses a short verifier even if it matches', async () => {
  const code = await osc.code({ code_challenge: challengeOf('short') });
  expect(await osc.exchange({ code, code_verifier: 'short' })).toMatchObject(INVALID_GRANT);
});

it('refuses a missing verifier, JSON and client_credentials', async () => {
  const malformed = refused(400, 'invalid_request');
  expect(await osc.exchange({ code: await osc.code(), code_verifier: undefined })).toMatchObject(malformed);
  const { refreshToken } = osc.sandbox.issueGrant({ workspace: 'w' });
  const asJson = { grant_type: 'refresh_token', refresh_token: refreshToken };
  expect(await osc.json('POST', '/api/connect/token', asJson)).toMatchObject(malformed);
  expect(await osc.token({ grant_type: 'client_credentials' })).toMatchObject(
    refused(400, 'unsupported_grant_type'),
  );
});

it("wants an app's secret in the form body", async () => {
  const { clientId: client_id, clientSecret } = osc.sandbox.registeredApp(CALLBACK);
  const form = { client_id, code: await osc.code({ client_id }) };
  const basic = { headers: { authorization: `Basic ${btoa(`${client_id}:${clientSecret}`)}` } };
  expect(await osc.exchange(form)).toMatchObject(INVALID_CLIENT);
  expect(await osc.exchange(form, basic)).toMatchObject(INVALID_CLIENT);
  expect(await osc.exchange({ ...form, client_secret: 'wrong' })).toMatchObject(INVALID_CLIENT);
  expect((await osc.exchange({ ...form, client_secret: clientSecret })).status).toBe(200);
});

it('refuses a secret from an id that has none', async () => {
  expect(await osc.exchange({ code: await osc.code(), client_secret: 'any' })).toMatchObject(INVALID_CLIENT);
});

it.each(['forbidden', 'required'] as const)('keeps the code when a %s secret is got wrong', async (rule) => {
  osc.sandbox.configure({ behaviour: 'guide', dynamicClientSecret: rule });
  const { client_id, client_secret } = (await osc.register()).body;
  const code = await osc.code({ client_id });
  const [wrong, right] = rule === 'required' ? [undefined, client_secret] : [client_secret, undefined];
  expect(await osc.exchange({ code, client_id, client_secret: wrong })).toMatchObject(INVALID_CLIENT);
  expect((await osc.exchange({ code, client_id, client_secret: right })).status).toBe(200);
});

it('refuses a lapsed client at the exchange but not at refresh', async () => {
  const { client_id } = (await osc.register()).body;
  const { refresh_token } = (await osc.exchange({ client_id, code: await osc.code({ client_id }) })).body;
  const code = await osc.code({ client_id });
  osc.sandbox.forgetDynamicClients();
  expect(await osc.exchange({ client_id, code })).toMatchObject(INVALID_CLIENT);
  expect((await osc.refresh(refresh_token, { client_id })).status).toBe(200);
});

it('remembers the secrets it issued and saw', async () => {
  const code = await osc.code();
  const { body } = await osc.exchange({ code });
  expect(osc.sandbox.secrets().sort()).toEqual(
    [code, VERIFIER, body.access_token, body.refresh_token].sort(),
  );
});
