// Grants that are not refreshed in the usual way, or not at all.
import { Corp } from '../support/corp.js';
import { localServer } from '../support/local-server.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { until } from '../support/wait.js';

const DAY = 86_400;
const corp = new Corp();
let api, statuses;
const stack = useStack({
  env: async (stack) => {
    api = await localServer(() => ({ status: statuses.shift() ?? 200 }));
    stack.defer(api.close);
    const fields = {
      ...{ apiOrigins: [api.url], verifyUrl: `${api.url}/user`, tokenLifetimeSeconds: 'never' },
      ...{ publicDeviceClient: true, clientAuth: 'body', scopeOnRefresh: true },
    };
    const server = await localServer(() => ({ body: { access_token: 'for-ever', refresh_token: 'spare' } }));
    stack.defer(server.close);
    const unchecked = {
      ...{ authorizationEndpoint: `${server.url}/authorize`, tokenEndpoint: `${server.url}/token` },
      ...{ clientId: 'broker', tokenLifetimeSeconds: 'never' },
    };
    return corp.settings(stack, fields, { unchecked });
  },
});
beforeEach(() => {
  statuses = [];
  api.requests.length = 0;
});

const row = async (userId) => (await stack.rows(userId))[0];
const answer = (body) => (corp.instead['/token'] = () => ({ body }));

async function connect(body) {
  const userId = uniqueName();
  answer(body);
  const ticket = await corp.ticketFrom(await stack.link({ userId, provider: 'corp' }), new Visitor());
  await stack.redeem({ ticket, userId }).expect(200);
  return userId;
}

describe('a token that cannot be renewed, and is reported as rejected', () => {
  const report = async (userId, provider = 'corp') => {
    expect((await stack.forceRefresh(userId, provider)).body.code).toBe('reconnect_required');
    const { status, lastError } = await stack.connection(userId);
    return [status, lastError?.code];
  };

  test.each([undefined, 60 * DAY])(
    'is dead once verifyUrl has twice said 401 (life: %p)',
    async (expires_in) => {
      const userId = await connect({ access_token: 'revoked', expires_in });
      statuses = [401, 401];
      expect(await report(userId)).toEqual(['needs_reconnect', 'token_revoked']);
      expect(api.requests.map(({ headers }) => headers.authorization)).toEqual(
        Array(2).fill('Bearer revoked'),
      );
      expect(await stack.events({ userId, type: 'connection.needs_reconnect' })).toHaveLength(1);
    },
  );

  test('outlives one 401, an outage, and any number of reports, which cost few checks', async () => {
    const userId = await connect({ access_token: 'healthy' });
    statuses = [401, 200, 503];
    expect(await report(userId)).toEqual(['active', undefined]);
    expect(await report(userId)).toEqual(['active', 'token_rejected']);
    for (let count = 0; count < 4; count++) expect(await report(userId)).toEqual(['active', undefined]);
    expect(api.requests.length).toBeLessThan(6);
    await stack.token(userId, { provider: 'corp' }).expect(200);
  });

  test('is only marked where there is no verifyUrl', async () => {
    const userId = uniqueName();
    await stack.api().put(userPath(userId, '/connections/unchecked')).send({ refreshToken: 'r' }).expect(200);
    await stack.sql('UPDATE connections SET refresh_token = NULL WHERE user_id = $1', [userId]);
    expect(await report(userId, 'unchecked')).toEqual(['active', 'token_rejected']);
  });
});

describe('at Entra', () => {
  const ISSUED = { access_token: 'a', refresh_token: 'r', expires_in: 3600 };
  const refusal = (code) => ({
    status: 401,
    body: { error: 'invalid_client', error_description: `AADSTS${code}: Refused.` },
  });
  async function secretsSentBy(work) {
    const before = corp.requests.length;
    await work();
    return corp.requests.slice(before).map(({ body }) => body.includes('client_secret'));
  }
  const refresh = (userId) => secretsSentBy(() => stack.forceRefresh(userId, 'corp'));

  test('a device grant never meets the secret, and a browser grant that replaces it does', async () => {
    const userId = uniqueName();
    answer(ISSUED);
    const sent = await secretsSentBy(async () => {
      await stack.api().post('/v1/device-flows').send({ userId, provider: 'corp' }).expect(201);
      await stack.sql('UPDATE device_flows SET poll_at = now()');
      await until(() => row(userId));
    });
    expect([sent, await refresh(userId), await refresh(userId)]).toEqual([[false, false], [false], [false]]);
    // As a replica of an earlier release replaces it.
    await stack.sql('UPDATE connections SET granted_at = now() WHERE user_id = $1', [userId]);
    expect(await refresh(userId)).toEqual([true]);
  });

  test('a device grant that is not marked as one recovers, but a wrong secret is not left out', async () => {
    const [earlier, browser] = [await connect(ISSUED), await connect(ISSUED)];
    corp.instead['/token'] = ({ client_secret }) => (client_secret ? refusal(700025) : { body: ISSUED });
    expect([await refresh(earlier), await refresh(earlier)]).toEqual([[true, false], [false]]);
    corp.instead['/token'] = ({ client_secret }) => (client_secret ? refusal(7000215) : { body: ISSUED });
    expect(await refresh(browser)).not.toContain(false);
    await stack.sql('DELETE FROM connections WHERE user_id = $1', [browser]);
  });

  test('.default is not asked for beside the scopes that it stands for', async () => {
    const userId = await connect({ ...ISSUED, scope: 'openid api://x/Mail.Read api://x/.default User.Read' });
    await refresh(userId);
    expect(new URLSearchParams(corp.requests.at(-1).body).get('scope')).toBe('openid api://x/.default');
  });
});

describe('the end of a grant without a refresh token', () => {
  const announced = (userId) => stack.events({ userId, type: 'connection.expiring' });
  const LONG_LIVED = { access_token: 'a', expires_in: 60 * DAY };
  const visited = (userId) =>
    until(async () => {
      const { refresh_at, expires_at } = await row(userId);
      return +refresh_at === +expires_at;
    });

  test('is announced once, six days before the end of sixty', async () => {
    const userId = await connect(LONG_LIVED);
    const { refresh_at, expires_at } = await row(userId);
    expect((expires_at - refresh_at) / 1000).toBe(6 * DAY);
    await stack.sql(`UPDATE connections SET expires_at = now() + interval '5 days' WHERE user_id = $1`, [
      userId,
    ]);
    for (let visits = 0; visits < 2; visits++) {
      await stack.makeDue(userId);
      await visited(userId);
    }
    const grantEndsAt = (await row(userId)).expires_at.toISOString();
    expect(await announced(userId)).toMatchObject([{ detail: { status: 'active', grantEndsAt } }]);
  });

  test('is announced too if an earlier release stored it', async () => {
    const userId = await connect(LONG_LIVED);
    await stack.sql(
      `UPDATE connections SET expires_at = now() + interval '5 days', refresh_at = now() + interval '5 days'
       WHERE user_id = $1`,
      [userId],
    );
    await stack.restart();
    await until(async () => (await announced(userId)).length === 1);
  });
});
