// Providers that take only the access token for a revocation, and answer 200 to one that has expired.
import { randomUUID } from 'node:crypto';
import { localServer } from '../support/local-server.js';
import { providersFile } from '../support/providers-file.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { until } from '../support/wait.js';

/** The tokens of a grant begin with its user's id. */
const grants = new Map();

function answer({ url, headers, body }) {
  const fields = new URLSearchParams(body);
  const token = fields.get('refresh_token') ?? fields.get('token') ?? headers['x-token'];
  const userId = token.split('.')[0];
  const grant = grants.get(userId);
  if (url.pathname === '/revoke') {
    if (grant.revocationFaults-- > 0) return { status: 503 };
    if (token === grant.access) grant.ended = true;
    else if (headers['x-token']) return { status: 401 };
    return { status: 200 };
  }
  if (grant.ended || token !== grant.refresh) return { status: 400, body: { error: 'invalid_grant' } };
  [grant.access, grant.refresh] = [`${userId}.${randomUUID()}`, `${userId}.${randomUUID()}`];
  grant.refreshes++;
  if (grant.losesReply) return { status: 504 };
  return { body: { access_token: grant.access, refresh_token: grant.refresh, expires_in: 3600 } };
}

const stack = useStack({
  env: async (stack) => {
    const { url, close } = await localServer(answer);
    stack.defer(close);
    const common = {
      tokenEndpoint: `${url}/token`,
      revocationEndpoint: `${url}/revoke`,
      clientId: 'c',
      clientSecret: 's',
    };
    const providers = {
      form: { ...common, revocationRequest: 'rfc7009-access-token' },
      header: { ...common, revocationRequest: 'delete-bearer', tokenHeader: 'X-Token' },
    };
    return { PROVIDERS_FILE: providersFile(stack, providers) };
  },
});

/** Connects a user, changes the grant at the provider, disconnects, and says how the revocation ended. */
async function disconnectAfter(provider, changes, { expired = true } = {}) {
  const userId = uniqueName();
  const path = userPath(userId, `/connections/${provider}`);
  const grant = { refresh: `${userId}.first`, ended: false, refreshes: 0 };
  grants.set(userId, grant);
  await stack.api().put(path).send({ refreshToken: grant.refresh }).expect(200);
  Object.assign(grant, { refreshes: 0, access: undefined }, changes);
  if (expired)
    await stack.sql(`UPDATE connections SET expires_at = now() - interval '1 s' WHERE user_id = $1`, [
      userId,
    ]);
  await stack.api().delete(path).expect(204);
  const event = await until(async () =>
    (await stack.events({ userId })).find(({ type }) => type.startsWith('revocation.')),
  );
  return { type: event.type, reason: event.detail?.reason, ended: grant.ended, refreshes: grant.refreshes };
}

const REVOKED = { type: 'revocation.completed', ended: true, refreshes: 1 };

test('an expired access token is refreshed first', async () => {
  expect(await disconnectAfter('form', {})).toEqual(REVOKED);
});

test('so is one that is refused before its time, and it goes in tokenHeader', async () => {
  expect(await disconnectAfter('header', {}, { expired: false })).toEqual(REVOKED);
});

test('the rotated tokens are kept until the provider has revoked them', async () => {
  expect(await disconnectAfter('form', { revocationFaults: 1 })).toEqual(REVOKED);
});

test('a grant that had ended is not called revoked', async () => {
  expect(await disconnectAfter('form', { ended: true })).toMatchObject({
    type: 'revocation.skipped',
    reason: 'already_ended',
  });
});

test('nor is one whose new tokens were lost on the way', async () => {
  expect(await disconnectAfter('form', { losesReply: true })).toMatchObject({
    type: 'revocation.failed',
    reason: 'reply_lost',
    ended: false,
  });
});
