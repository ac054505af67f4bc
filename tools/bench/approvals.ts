import { readFileSync, statSync } from 'node:fs';
import { migrate } from '#database';
import { providersFile } from '../../test/support/providers-file.js';
import { Stack, userPath } from '../../test/support/stack.js';
import { Upstream } from '../../test/support/upstream.js';
import { sleep, until } from '../../test/support/wait.js';
import { seed } from './deployment.js';
import { report, whole } from './measure.js';
import type { Scene } from './scene.js';

const CALLS = 1000;
const AT_ONCE = 20;

/** Postgres logs them itself, so that none is overlooked. */
async function statementsPerSecond({ postgresLog, seconds }: Scene): Promise<number> {
  // Lets the work of the start, or the records of the last calls, come to an end.
  await sleep(3000);
  const from = statSync(postgresLog).size;
  await sleep(seconds * 1000);
  const log = readFileSync(postgresLog).subarray(from).toString();
  return (log.match(/LOG: +(statement|execute [^:]*):/g)?.length ?? 0) / seconds;
}

async function inGroups(work: (index: number) => Promise<unknown>) {
  for (let first = 0; first < CALLS; first += AT_ONCE)
    await Promise.all(Array.from({ length: AT_ONCE }, (_, index) => work(first + index)));
}

/** Each call is another user's, with a key of its own, and all go to one host. */
export async function approvals(scene: Scene) {
  const [stack, upstream] = [new Stack(), new Upstream()];
  try {
    await upstream.start(stack);
    const api = {
      ...{
        authorizationEndpoint: `${scene.providerUrl}/authorize`,
        tokenEndpoint: `${scene.providerUrl}/token`,
      },
      ...{ clientId: 'bench', apiOrigins: [`http://${upstream.host}`] },
    };
    await stack.start({
      replicas: 0,
      migrated: false,
      env: { PROVIDERS_FILE: providersFile(stack, { api }) },
    });
    await migrate(stack.databaseUrl);
    await seed(stack, CALLS, 'api');
    await stack.sql(
      `ALTER DATABASE "${new URL(stack.databaseUrl).pathname.slice(1)}" SET log_statement = 'all'`,
    );
    await stack.restart();
    const needsApproval = [`DELETE ${upstream.host}/**`];
    const minter = await stack.createKey({ name: 'agent', scopes: ['proxy'], needsApproval });
    const manager = await stack.createKey({ name: 'backend', scopes: ['access:manage'] });
    const idle = await statementsPerSecond(scene);

    let answered = 0;
    const replies: Promise<number>[] = [];
    await inGroups(async (index) => {
      const path = userPath(`user-${index + 1}`);
      const { key } = (
        await stack
          .api(minter.key)
          .post(`${path}/keys`)
          .send({ scopes: ['proxy'] })
          .expect(201)
      ).body;
      const reply = fetch(`${stack.url}${path}/proxy/api/${upstream.host}/thing`, {
        method: 'DELETE',
        headers: { authorization: `Bearer ${key}`, prefer: 'wait=120' },
      });
      replies.push(reply.then(({ status }) => (answered++, status)));
    });
    await until(async () => answered > 0 || (await stack.sql('SELECT FROM approvals')).length === CALLS);
    const busy = await statementsPerSecond(scene);
    if (answered > 0) throw new Error(`${answered} calls did not wait.`);
    const figure = `${(busy - idle).toFixed(1)} statements a second more than the ${idle.toFixed(1)} of an idle replica`;
    report(`${whole(CALLS)} calls that wait for approval`, figure, ['under 10', busy - idle < 10]);

    const rows = await stack.sql('SELECT id, user_id FROM approvals');
    await inGroups((index) => {
      const path = userPath(rows[index].user_id, `/approvals/${rows[index].id}`);
      return stack.api(manager.key).post(path).send({ decision: 'approve' }).expect(200);
    });
    const passed = (await Promise.all(replies)).filter((status) => status === 200).length;
    if (passed !== CALLS || upstream.requests.length !== CALLS)
      throw new Error(`${passed} approved calls passed, and upstream had ${upstream.requests.length}.`);
  } finally {
    await stack.stop();
  }
}
