import pg from 'pg';
import { APP, uniqueName, useStack } from './support/stack.js';
import { ticketIn, Visitor } from './support/visitor.js';
import { until } from './support/wait.js';

const stack = useStack();

/** Makes the next two such writes fail. A sequence counts them, because it is not rolled back. */
function failTwice(write, condition = 'true') {
  const name = `fault_${uniqueName()}`;
  return stack.sql(`
    CREATE SEQUENCE ${name};
    CREATE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF nextval('${name}') <= 2 THEN RAISE disk_full; END IF;
      RETURN NEW;
    END $$;
    CREATE TRIGGER ${name} BEFORE ${write} FOR EACH ROW WHEN (${condition}) EXECUTE FUNCTION ${name}()`);
}

test.each([
  ['grant', 'INSERT ON connections', undefined],
  ['session', 'INSERT ON sessions', undefined],
  ['outcome', 'UPDATE ON flows', `NEW.stage = 'settled'`],
])(
  'a sign-in whose code is spent succeeds though saving its %s fails at first',
  async (_what, write, when) => {
    await failTwice(write, when);
    const { userId, visitor } = await stack.signIn();
    expect(JSON.parse((await visitor.visit(`${stack.url}/auth/session`)).text).userId).toBe(userId);
    await stack.token(userId).expect(200);
  },
);

test("a link's ticket can be redeemed though saving its code fails at first", async () => {
  await failTwice('UPDATE ON flows', `NEW.stage = 'settled'`);
  const userId = uniqueName();
  const { location } = await new Visitor().complete(await stack.link({ userId }));
  expect(location).toContain(APP);
  await stack.redeem({ ticket: ticketIn(location), userId }).expect(200);
});

test('a read that times out waiting for a lock leaves no backend waiting', async () => {
  const userId = await stack.importUser();
  const holder = new pg.Client(stack.databaseUrl);
  await holder.connect();
  try {
    await holder.query('BEGIN; LOCK TABLE connections');
    const waitingReads = () =>
      stack.sql(`SELECT 1 FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock' AND query LIKE '%read_tokens%'`);
    const refusal = stack.token(userId).then(({ body }) => body.code);
    await until(async () => (await waitingReads()).length === 1);
    expect(await refusal).toBe('storage_unavailable');
    await until(async () => (await waitingReads()).length === 0, 10_000);
  } finally {
    await holder.end();
  }
  await until(async () => (await stack.token(userId)).status === 200);
});
