import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT, spawnCli } from '../support/broker-process.js';
import { Browser } from '../support/browse.js';
import { connectClient } from '../support/gateway.js';
import { Visitor } from '../support/visitor.js';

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

test("the README's three lines run a program as alice against the demo", async () => {
  const demo = spawnCli(['demo']);
  const home = mkdtempSync(join(tmpdir(), 'osc-broker-home-'));
  try {
    const [, url, key] = await demo.printed(/BROKER_URL=(\S+) BROKER_API_KEY=(\S+)/);
    await new Visitor().complete(`${url}/auth/signin`, { user: 'alice', workspace: 'alice-dev' });
    const [lines] = /^export BROKER_URL=[^`]+/m.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
    const script = lines
      .replace('http://localhost:3000', url)
      .replace('obk_…', key)
      .replace('npx osc-broker', 'node dist/apps/broker/src/main.js');
    // Even if it ignored the proxy, curl could not leave this machine.
    writeFileSync(join(home, '.curlrc'), 'resolve = "*:443:127.0.0.1"');
    const env = { PATH: process.env.PATH, CURL_HOME: home };
    const { stdout } = await promisify(execFile)('sh', ['-c', script], { cwd: ROOT, env });
    expect(JSON.parse(stdout)).toHaveProperty('remainingTokens');
  } finally {
    rmSync(home, { recursive: true });
    await demo.stop();
  }
}, 120_000);

test("the example's job is refused its third instance and asks before a delete, and the demo stops while it waits", async () => {
  const demo = spawnCli(['demo']);
  try {
    const [, url] = await demo.printed(/application at (\S+)/);
    const browser = new Browser();
    const home = await browser.answer(await browser.open(`${url}/sign-in`));
    const [, csrf] = /name="csrf" value="([^"]+)"/.exec(home.text);
    const body = new URLSearchParams({ user: 'osc:alice', workspace: 'alice-dev', csrf });
    const { text } = await browser.open(`${url}/job`, { method: 'POST', body });
    expect(text).toMatch(
      /created job2[^]*could not create job3. The broker refused[^]*waits for your answer/,
    );
  } finally {
    await demo.stop();
  }
  expect(await demo.exited).toBe(0);
}, 120_000);
