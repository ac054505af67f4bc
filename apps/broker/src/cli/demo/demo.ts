import { BrokerClient } from '#client';
import { SetupError } from '#config';
import { freePort } from '#database';
import { startExample } from '#example';
import { serveStaticExample, STATIC_EXAMPLE_RULES } from '#static-example';
import { stopSignal } from '../stop-signal.js';
import { type DemoStack, withDemoStack } from './demo-stack.js';
import { walkThrough } from './walkthrough.js';

const TOKEN_SECONDS = 60;
const WALKTHROUGH_TOKEN_SECONDS = 6;
const MAX_ATTEMPTS = 3;
const BROKER_PORT = 3000;
const EXAMPLE_PORT = 3001;
const STATIC_EXAMPLE_PORT = 3003;
/** The MCP example needs development dependencies, so it is started separately. */
const MCP_EXAMPLE_ORIGIN = 'http://localhost:3002';

type Ports = Record<'broker' | 'forwardProxy' | 'example' | 'staticExample', number>;

interface DemoFlags {
  once?: boolean;
  port?: number;
  allowOrigin?: string[];
}

function printWelcome(
  { settings: { publicUrl, adminKey }, sandbox, apiKey, mcpKey }: DemoStack,
  exampleUrl: string,
  staticUrl: string,
): void {
  const osc = { type: 'http', url: `${publicUrl}/mcp/demo`, headers: { Authorization: `Bearer ${mcpKey}` } };
  console.log(`
The broker is running against the sandbox, a local stand-in for OSC whose tokens live ${TOKEN_SECONDS} seconds.

  1. Open the example application at ${exampleUrl} and sign in as alice.
     Its "Run the job" shows a job that is refused its third instance, and asks before a delete.
  2. Call OSC as her through the broker, which adds her token:

     curl -H 'Authorization: Bearer ${apiKey}' ${publicUrl}/v1/users/osc:alice/proxy/osc/money.svc.prod.osaas.io/mytokencount -H 'Broker-Links: proxy'

  3. Or ask for the token itself, now and again in a minute:

     curl -H 'Authorization: Bearer ${apiKey}' ${publicUrl}/v1/users/osc:alice/token

  4. Or let an agent act for her. Paste this into an MCP client's configuration:

     ${JSON.stringify({ mcpServers: { osc } })}

  5. Or let any program act for her, unmodified:

     export BROKER_URL=${publicUrl} BROKER_API_KEY=${apiKey}
     npx osc-broker run --user osc:alice -- curl -s https://money.svc.prod.osaas.io/mytokencount

  Broker         ${publicUrl}
  API reference  ${publicUrl}/docs
  Console        ${publicUrl}/console
  Static page    ${staticUrl}
  Sandbox        ${sandbox.url}
  Admin key      ${adminKey}

Ctrl-C stops everything and discards the data.`);
}

async function serveExamples(stack: DemoStack, ports: Ports, stopped: Promise<unknown>): Promise<void> {
  const brokerUrl = stack.settings.publicUrl;
  const broker = new BrokerClient({ url: brokerUrl, apiKey: stack.apiKey });
  const example = await startExample({ broker, brokerUrl, port: ports.example });
  try {
    const staticExample = await serveStaticExample(brokerUrl, ports.staticExample);
    printWelcome(stack, example.url, staticExample.url);
    await stopped;
    await staticExample.close();
  } finally {
    await example.close();
  }
}

async function choosePorts({ once, port }: DemoFlags, usual: boolean): Promise<Ports> {
  if (port && (await freePort(port)) !== port)
    throw new SetupError(`Port ${port} is taken, or closed to this user: set another --port.`);
  const choose = (preferred: number): Promise<number> =>
    freePort(usual && !once && preferred !== port ? preferred : 0);
  return {
    broker: port ?? (await choose(BROKER_PORT)),
    forwardProxy: await choose(0),
    example: await choose(EXAMPLE_PORT),
    staticExample: await choose(port === undefined ? STATIC_EXAMPLE_PORT : 0),
  };
}

function run({ once, allowOrigin = [] }: DemoFlags, ports: Ports, stopped: Promise<unknown>): Promise<void> {
  const options = {
    port: ports.broker,
    forwardProxyPort: ports.forwardProxy,
    tokenSeconds: once ? WALKTHROUGH_TOKEN_SECONDS : TOKEN_SECONDS,
    returnOrigins: [`http://localhost:${ports.example}`, MCP_EXAMPLE_ORIGIN, ...allowOrigin],
    browserProxy: { origins: [`http://localhost:${ports.staticExample}`], rules: STATIC_EXAMPLE_RULES },
  };
  return withDemoStack(options, async (stack) => {
    if (!once) return serveExamples(stack, ports, stopped);
    process.exitCode = (await Promise.race([stopped.then(() => false), walkThrough(stack)])) ? 0 : 1;
  });
}

export async function demo(flags: DemoFlags): Promise<void> {
  const stopped = stopSignal();
  for (let attempt = 1; ; attempt++) {
    try {
      await run(flags, await choosePorts(flags, attempt === 1), stopped);
      process.exit();
    } catch (error) {
      // The settings name the ports seconds before anything listens, so another demo may take one in between.
      if (attempt === MAX_ATTEMPTS || !String(error).includes('already in use')) throw error;
    }
  }
}
