import supertest from 'supertest';
import { Corp } from '../support/corp.js';
import { uniqueName, userPath, useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';
import { sleep } from '../support/wait.js';

const corp = new Corp();
const stack = useStack({
  env: async (stack) => ({ ...(await corp.settings(stack)), REFRESH_CONCURRENCY: '2' }),
});
const times = (count, work) => Promise.all(Array.from({ length: count }, work));
afterEach(() => (corp.instead = {}));

test('imports keep to REFRESH_CONCURRENCY', async () => {
  let [running, most] = [0, 0];
  corp.instead['/token'] = async () => {
    most = Math.max(most, ++running);
    await sleep(20);
    running--;
  };
  const importOne = () =>
    stack
      .api()
      .put(userPath(uniqueName(), '/connections/corp'))
      .send({ refreshToken: uniqueName() })
      .expect(200);
  // Eight at a time: on a busy machine, forty would wait longer for their turn than the broker allows.
  for (let round = 0; round < 5; round++) await times(8, importOne);
  expect(most).toBeLessThanOrEqual(2);
});

test('of 70 webhooks made at once, 50 are kept', async () => {
  const replies = await times(70, () =>
    stack
      .admin()
      .post('/v1/webhooks')
      .send({ url: corp.url, events: ['connection.suspended'] }),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([
    ...Array(50).fill(201),
    ...Array(20).fill(400),
  ]);
});

test.each(['/auth/callback', '/console/login'])('a form of 16,000 fields is refused at %s', async (path) => {
  const form = Array.from({ length: 16_000 }, (_, index) => index.toString(36)).join('&');
  await supertest(stack.url)
    .post(path)
    .type('form')
    .send(form)
    .expect(413, /more than 100 fields/);
});

test('a body on a route that takes none is limited too', async () => {
  await stack
    .api()
    .get('/v1/providers')
    .send({ padding: 'x'.repeat(66_000) })
    .expect(413);
});

test('a consent that brings no refresh token says that the connection cannot be renewed', async () => {
  const userId = uniqueName();
  await corp.importUser(userId);
  expect(await stack.connection(userId)).toMatchObject({ renewable: true, lastError: null });
  corp.instead['/token'] = () => ({ body: { access_token: 'short-lived', expires_in: 3600 } });
  const ticket = await corp.ticketFrom(await stack.link({ userId, provider: 'corp' }), new Visitor());
  const { body } = await stack.redeem({ ticket, userId }).expect(200);
  expect(body).toMatchObject({ renewable: false, lastError: { code: 'no_refresh_token' } });
});
