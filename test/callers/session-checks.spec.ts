import 'reflect-metadata';
import { Database } from '#database';
import { hashSecret } from '#keyring';
import { SessionCallers } from '../../apps/broker/src/callers/sessions/session-callers.js';
import { SessionsRepository } from '../../apps/broker/src/callers/sessions/sessions.repository.js';
import { createDatabase } from '../support/database.js';
import { until } from '../support/wait.js';

let database;
beforeAll(async () => void (database = new Database({ url: await createDatabase(), poolSize: 2 })));
afterAll(() => database.close());

test('the sessions of 300 streams are checked in one statement, which finds those that have ended', async () => {
  const ids = Array.from({ length: 300 }, (_, index) => `session-${index}`);
  await database.pool.query(
    `INSERT INTO sessions (id_hash, user_id, workspace, expires_at)
     SELECT hash, id, 'w', now() + interval '1 hour' FROM unnest($1::text[], $2::text[]) AS given (hash, id)`,
    [ids.map(hashSecret), ids],
  );
  const settings = { browserProxy: { rules: [] } };
  const sessions = new SessionCallers(new SessionsRepository(database, settings), settings);
  let statements = 0;
  database.pool.on('acquire', () => statements++);

  const callers = await Promise.all(ids.map((id) => sessions.authenticate(id, 'https://page.example.com')));
  expect([callers.map(({ userId }) => userId), statements]).toEqual([ids, 1]);

  await database.pool.query(`DELETE FROM sessions WHERE user_id IN ('session-7', 'session-299')`);
  await database.pool.query(`UPDATE sessions SET expires_at = now() WHERE user_id = 'session-8'`);
  await until(() => callers[299].confirm()?.catch(() => true));
  statements = 0;
  const checks = await Promise.allSettled(callers.map((caller) => caller.confirm()));
  const ended = ids.filter((_, index) => checks[index].status === 'rejected');
  expect([ended, statements]).toEqual([['session-7', 'session-8', 'session-299'], 1]);
});
