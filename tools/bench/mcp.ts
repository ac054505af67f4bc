import { migrate } from '#database';
import { connectClient, mcpFile, MODERN, textOf } from '../../test/support/gateway.js';
import { providersFile } from '../../test/support/providers-file.js';
import { Stack, userPath } from '../../test/support/stack.js';
import { seed } from './deployment.js';
import { cpuSeconds, median, report, residentMb, startServer, whole } from './measure.js';
import type { Scene } from './scene.js';

const USERS = 1000;
/** As many as wrk has connections in the other parts. */
const AGENTS = 64;
const LISTED_TOOLS = 30;
const TEXT = 'x'.repeat(200);

type Agent = Awaited<ReturnType<typeof connectClient>>;

async function callOnce(agent: Agent, tool: string): Promise<void> {
  const answer = textOf(await agent.call(tool, { text: TEXT }));
  if (answer !== TEXT) throw new Error(answer);
}

/** Each agent makes one call after another. */
async function rateOf(agents: Agent[], tool: string, seconds: number): Promise<number> {
  const start = performance.now();
  let calls = 0;
  await Promise.all(
    agents.map(async (agent) => {
      for (; performance.now() - start < seconds * 1000; calls++) await callOnce(agent, tool);
    }),
  );
  return (calls * 1000) / (performance.now() - start);
}

async function mintKeys(stack: Stack): Promise<string[]> {
  const minter = stack.api((await stack.createKey({ name: 'agents', scopes: ['mcp'] })).key);
  const keys: string[] = [];
  for (let user = 1; user <= USERS; user++)
    keys.push(
      (
        await minter
          .post(userPath(`user-${user}`, '/keys'))
          .send({ scopes: ['mcp'] })
          .expect(201)
      ).body.key,
    );
  return keys;
}

/** On a broker that has served nothing else, so that little memory is there to be used again. */
async function sessions(stack: Stack, keys: string[], serverUrl: string): Promise<void> {
  const visit = async (key: string) => {
    const agent = await connectClient(`${stack.url}/mcp/many`, key);
    await agent.names();
    await callOnce(agent, 'api__echo0');
    await agent.close();
  };
  const before = residentMb(stack.broker.child.pid);
  for (let first = 0; first < USERS; first += AGENTS)
    await Promise.all(keys.slice(first, first + AGENTS).map(visit));
  const added = residentMb(stack.broker.child.pid) - before;
  const count = Number(await (await fetch(`${serverUrl}/sessions`)).text());
  report(`${whole(count)} users' upstream sessions`, `${whole(added)} MB more`, [
    'under 100',
    added < 100 && count === USERS,
  ]);
}

async function calls(
  stack: Stack,
  keys: string[],
  kind: string,
  serverUrl: string,
  { rounds, seconds }: Scene,
) {
  const agentsAt = (url: string) =>
    Promise.all(keys.slice(0, AGENTS).map((key) => connectClient(url, key, kind)));
  const direct = await agentsAt(serverUrl);
  const through = await agentsAt(`${stack.url}/mcp${new URL(serverUrl).pathname}`);
  const samples: number[][] = [];
  while (samples.length <= rounds) {
    const bare = await rateOf(direct, 'echo0', seconds);
    const cpuBefore = cpuSeconds(stack.broker.child.pid);
    const rate = await rateOf(through, 'api__echo0', seconds);
    samples.push([
      rate,
      rate / bare,
      ((cpuSeconds(stack.broker.child.pid) - cpuBefore) * 1000) / (rate * seconds),
    ]);
  }
  await Promise.all([...direct, ...through].map((agent) => agent.close()));
  // The first round warms all three up.
  const [rate, ratio, cpuMs] = [0, 1, 2].map((field) =>
    median(samples.slice(1).map((sample) => sample[field])),
  );
  const figure = `${whole(rate)} a second, ${ratio.toFixed(2)} of direct calls, ${cpuMs.toFixed(2)} ms of the broker's CPU each`;
  report(`tool calls, SDK ${kind}`, figure, ['at least 0.4', ratio >= 0.4]);
}

export async function mcp(scene: Scene) {
  const stack = new Stack();
  try {
    const [one, many] = await Promise.all(
      [1, LISTED_TOOLS].map((tools) => startServer('mcp-server.js', String(tools))),
    );
    for (const { stop } of [one, many]) stack.defer(stop);
    const api = {
      ...{
        authorizationEndpoint: `${scene.providerUrl}/authorize`,
        tokenEndpoint: `${scene.providerUrl}/token`,
      },
      ...{ clientId: 'bench', apiOrigins: [one.url, many.url] },
    };
    const profileAt = (url: string) => ({ servers: { api: { url } } });
    const profiles = {
      old: profileAt(`${one.url}/old`),
      new: profileAt(`${one.url}/new`),
      many: profileAt(`${many.url}/old`),
    };
    const env = { PROVIDERS_FILE: providersFile(stack, { api }), MCP_FILE: mcpFile(stack, profiles) };
    await stack.start({ replicas: 0, migrated: false, env });
    await migrate(stack.databaseUrl);
    await seed(stack, USERS, 'api');
    await stack.restart();
    const keys = await mintKeys(stack);
    await stack.restart();
    await sessions(stack, keys, many.url);
    many.stop();
    await calls(stack, keys, MODERN, `${one.url}/new`, scene);
    await calls(stack, keys, '1.x', `${one.url}/old`, scene);
  } finally {
    await stack.stop();
  }
}
