import { once } from 'node:events';
import WebSocket from 'ws';
import { BrokerClient } from '#client';
import { migrate } from '#database';
import { privateCa } from '../../test/support/private-ca.js';
import { providersFile } from '../../test/support/providers-file.js';
import { Stack } from '../../test/support/stack.js';
import { seed } from './deployment.js';
import { median, report, residentMb, startServer, whole } from './measure.js';
import type { Scene } from './scene.js';

const SOCKETS = 2000;
const OPENED_AT_ONCE = 50;
const ROUND_TRIPS = 5000;
const MESSAGE = Buffer.alloc(1024, 'x');

async function open(url: string, headers = {}): Promise<WebSocket> {
  const socket = new WebSocket(url, { headers });
  await once(socket, 'open');
  return socket;
}

async function roundTripMs(socket: WebSocket): Promise<number> {
  const sentAt = performance.now();
  socket.send(MESSAGE);
  const [echo] = await once(socket, 'message');
  const ms = performance.now() - sentAt;
  if (!MESSAGE.equals(echo)) throw new Error('Another message came back.');
  return ms;
}

async function medianRoundTripMs(socket: WebSocket): Promise<number> {
  const times: number[] = [];
  while (times.length < ROUND_TRIPS) times.push(await roundTripMs(socket));
  return median(times);
}

/** One for each user, on a broker that has just started, so that no memory is there to be used again. */
async function openAll(stack: Stack, target: string): Promise<WebSocket[]> {
  await stack.restart();
  const { url: brokerUrl, child } = stack.broker;
  const { key } = await stack.createKey({ name: new URL(target).protocol.slice(0, -1), scopes: ['proxy'] });
  const client = new BrokerClient({ url: brokerUrl, apiKey: key });
  const openAs = async (user: number) => {
    const { url, headers } = await client.webSocketRequest(`user-${user}`, target, { provider: 'api' });
    return open(url, headers);
  };
  const sockets: WebSocket[] = [];
  const before = residentMb(child.pid);
  while (sockets.length < SOCKETS) {
    const users = Array.from({ length: OPENED_AT_ONCE }, (_, index) => sockets.length + index + 1);
    sockets.push(...(await Promise.all(users.map(openAs))));
  }
  await Promise.all(sockets.map(roundTripMs));
  const added = residentMb(child.pid) - before;
  const title = `${whole(SOCKETS)} open, ${target.startsWith('https') ? 'with' : 'without'} TLS to upstream`;
  report(title, `${whole(added)} MB more`, ['under 100', added < 100]);
  return sockets;
}

async function roundTrips(throughBroker: WebSocket, relayUrl: string, rounds: number) {
  const throughRelay = await open(relayUrl);
  const pairs: number[][] = [];
  while (pairs.length <= rounds)
    pairs.push([await medianRoundTripMs(throughRelay), await medianRoundTripMs(throughBroker)]);
  throughRelay.terminate();
  // The first round warms both up.
  pairs.shift();
  const ratio = median(pairs.map(([bare, broker]) => broker / bare));
  const figure = `${median(pairs.map(([, broker]) => broker)).toFixed(3)} ms, ${ratio.toFixed(2)} of a TCP relay's`;
  report('the round trip of 1 KB on one of them', figure, ['at most 2', ratio <= 2]);
}

export async function websockets({ providerUrl, rounds }: Scene) {
  const stack = new Stack();
  const start = async (script: string, ...args: string[]) => {
    const { url, stop } = await startServer(script, ...args);
    stack.defer(stop);
    return url;
  };
  try {
    const { caFile, tls } = privateCa(stack);
    const [plain, secure] = [
      await start('echo.js'),
      await start('echo.js', String(tls.key), String(tls.cert)),
    ];
    const relay = await start('tcp-relay.js', new URL(plain).port);
    const api = {
      ...{ authorizationEndpoint: `${providerUrl}/authorize`, tokenEndpoint: `${providerUrl}/token` },
      ...{ clientId: 'bench', apiOrigins: [plain, secure] },
    };
    const env = {
      PROVIDERS_FILE: providersFile(stack, { api }),
      PROXY_MAX_CALLS_PER_HOST: String(SOCKETS),
      NODE_EXTRA_CA_CERTS: caFile,
    };
    await stack.start({ replicas: 0, migrated: false, env });
    await migrate(stack.databaseUrl);
    await seed(stack, SOCKETS, 'api');
    for (const target of [plain, secure]) {
      const sockets = await openAll(stack, target);
      if (target === plain) await roundTrips(sockets[0], relay, rounds);
      for (const socket of sockets) socket.terminate();
    }
  } finally {
    await stack.stop();
  }
}
