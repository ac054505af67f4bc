import { APP, uniqueName, useStack } from '../support/stack.js';
import { consentAt, ticketIn, Visitor } from '../support/visitor.js';

const PAGE = 'https://page.example.com';
const stack = useStack({
  sandbox: { behaviour: 'guide' },
  env: ({ env }) => ({
    PUBLIC_URL: `${env.PUBLIC_URL}/broker`,
    BROWSER_PROXY_ORIGINS: PAGE,
    BROWSER_PROXY_RULES: 'GET money.svc.prod.osaas.io/mytokencount',
  }),
});

async function ticketFrom(link, who = {}) {
  return ticketIn((await new Visitor().complete(link, who)).location);
}

test.each(['a@b.se', 'auth0|42', 'team/åsa', '100% "x" ?#', '😀'.repeat(256)])(
  'connects the user %j',
  async (userId) => {
    const visitor = new Visitor();
    const { location } = await visitor.complete(await stack.link({ userId }));
    await stack.token(userId).expect(404);

    const { body } = await stack.redeem({ ticket: ticketIn(location), userId }).expect(200);
    expect(body).toMatchObject({ userId, provider: 'osc', workspace: 'alice-dev', status: 'active' });
    expect((await stack.token(userId).expect(200)).body.userId).toBe(userId);
    expect((await visitor.visit(`${stack.url}/auth/session`)).status).toBe(401);
  },
);

test('a link forwarded to a victim stores nothing, and its code is never exchanged', async () => {
  const ticket = await ticketFrom(await stack.link({ userId: 'mallory' }), { user: 'victim' });
  stack.sandbox.resetStats();

  expect((await stack.redeem({ ticket, userId: 'victim' }).expect(403)).body.code).toBe('ticket_mismatch');
  expect((await stack.redeem({ ticket, userId: 'mallory' }).expect(400)).body.code).toBe('invalid_ticket');
  expect(await stack.sql(`SELECT 1 FROM connections WHERE user_id IN ('mallory', 'victim')`)).toEqual([]);
  expect(stack.sandbox.stats().tokenRequests).toBe(0);
});

test("osc:X never holds another OSC user's grant", async () => {
  const ticket = await ticketFrom(await stack.link({ userId: 'osc:dora' }), { user: 'eve' });
  await stack.redeem({ ticket, userId: 'osc:dora' }).expect(403);
  await stack.token('osc:dora').expect(404);
});

test('a link survives a mail scanner and a denial, but not its completion', async () => {
  const userId = uniqueName();
  const link = await stack.link({ userId });
  await new Visitor().visit(link);
  expect((await new Visitor().complete(link, { decision: 'deny' })).location).toBe(
    `${APP}/done?error=access_denied`,
  );

  await stack.redeem({ ticket: await ticketFrom(link), userId }).expect(200);
  expect((await new Visitor().visit(link)).status).toBe(410);
});

test('of two flows from one link, only one connects', async () => {
  const userId = uniqueName();
  const link = await stack.link({ userId });
  const tickets = [await ticketFrom(link), await ticketFrom(link, { user: 'bob' })];
  await stack.redeem({ ticket: tickets[0], userId }).expect(200);
  await stack.redeem({ ticket: tickets[1], userId }).expect(400);
  expect(await stack.rows(userId)).toHaveLength(1);
});

test('a link lasts 15 minutes', async () => {
  const link = await stack.link({ userId: uniqueName() });
  await stack.sql(`UPDATE connect_links SET expires_at = expires_at - interval '15 minutes'`);
  expect((await new Visitor().visit(link)).status).toBe(410);
});

test('without returnTo, the last page shows the ticket and names the tool', async () => {
  const userId = uniqueName();
  const { text } = await new Visitor().complete(await stack.link({ userId, returnTo: undefined }));
  expect(text).toContain('<strong>backend</strong>');
  await stack.redeem({ ticket: /id="ticket"[^>]*>([^<]+)/.exec(text)[1], userId }).expect(200);
});

test('a second answer to a consent page gets no ticket, and is offered the link for as long as that works', async () => {
  const [userId, visitor] = [uniqueName(), new Visitor()];
  const link = await stack.link({ userId, returnTo: undefined });
  const { location: consentUrl } = await visitor.visit(link);
  const callback = await consentAt(consentUrl);
  const [, ticket] = /id="ticket"[^>]*>([^<]+)/.exec((await visitor.visit(callback)).text);
  const answerAgain = async (browser = visitor) =>
    (await browser.visit(await consentAt(consentUrl, { user: 'bob' }))).text;

  const used = await answerAgain();
  expect(used).toContain('This step is used');
  expect(used).toContain(`href="${new URL(link).pathname}">Start again`);
  expect(used).not.toContain(ticket);
  expect(await answerAgain(new Visitor())).not.toContain('/auth/connect/');
  expect((await visitor.visit(callback)).text).toContain(ticket);

  await stack.redeem({ ticket, userId }).expect(200);
  expect(await answerAgain()).toContain('ask backend for a new link');
  expect((await visitor.visit(callback)).text).toContain('This ticket is used');
});

test.each(['/', '/broker', '/broker/?a=1', '/broker/auth/session'])(
  'may return to %s, a page of the broker',
  async (returnTo) => {
    const { location } = await new Visitor().complete(await stack.link({ userId: 'u', returnTo }));
    expect([200, 401]).toContain((await new Visitor().visit(location)).status);
  },
);

test('a ticket can be redeemed again after the provider was down', async () => {
  const userId = uniqueName();
  const ticket = await ticketFrom(await stack.link({ userId }));
  stack.sandbox.addFault({ kind: 'reply', status: 503, times: 1 });

  await stack
    .redeem({ ticket, userId })
    .expect(503, /still good/)
    .expect('retry-after', /\d/);
  await stack.redeem({ ticket, userId }).expect(200);
});

test.each([
  [{ userId: 'u', returnTo: 'https://evil.example' }, 400, 'returnTo'],
  [{ userId: 'u', returnTo: `${PAGE}/done` }, 400, 'only in BROWSER_PROXY_ORIGINS'],
  [{ userId: 'u', returnTo: '/done' }, 400, 'is a path'],
  [{ userId: 'u', returnTo: '/broker/done' }, 400, 'is a path'],
  [{ userId: 'u', provider: 'nope' }, 404, 'provider'],
  [{ userId: 'a\u0000b' }, 400, 'userId'],
  [{ userId: '\ud800' }, 400, 'userId'],
  [{ userId: 'x'.repeat(257) }, 400, 'userId'],
  [{ userId: 7 }, 400, 'userId'],
  [{ userId: 'u', return_to: APP }, 400, 'return_to'],
])('refuses the link %j', async (fields, status, named) => {
  const { body } = await stack.api().post('/v1/connect-links').send(fields).expect(status);
  expect(body.detail).toContain(named);
});
