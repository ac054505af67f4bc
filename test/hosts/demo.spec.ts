import { spawnCli } from '../support/broker-process.js';
import { connectClient } from '../support/gateway.js';

test('two demos that start at once each get ports and data of their own', async () => {
  const demos = [spawnCli(['demo']), spawnCli(['demo'])];
  try {
    const printed = (pattern) => Promise.all(demos.map(async (demo) => (await demo.printed(pattern))[1]));
    const keys = await printed(/Admin key +(\S+)/);
    const brokers = await printed(/Broker +(\S+)/);
    const pages = [...(await printed(/application at (\S+)/)), ...(await printed(/Static page +(\S+)/))];
    expect(new Set([...brokers, ...pages]).size).toBe(6);
    for (const page of pages) expect((await fetch(page)).status).toBe(200);
    for (const [index, url] of brokers.entries()) {
      const reply = await fetch(`${url}/v1/api-keys`, {
        headers: { authorization: `Bearer ${keys[index]}` },
      });
      expect((await reply.json()).items).toHaveLength(1);
    }
    const { url, headers } = JSON.parse((await printed(/(\{"mcpServers.*)/))[0]).mcpServers.osc;
    const agent = await connectClient(url, headers.Authorization.replace('Bearer ', ''));
    expect(await agent.names()).toEqual(['osc__connect']);
    await agent.close();
  } finally {
    await Promise.all(demos.map((demo) => demo.stop()));
  }
  expect(await Promise.all(demos.map((demo) => demo.exited))).toEqual([0, 0]);
}, 120_000);
