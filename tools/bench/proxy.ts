import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { migrate } from '#database';
import { providersFile } from '../../test/support/providers-file.js';
import { Stack } from '../../test/support/stack.js';
import { until } from '../../test/support/wait.js';
import { seed } from './deployment.js';
import { alternate, median, report, residentMb, startServer, whole, wrk } from './measure.js';
import { startNginx } from './nginx.js';
import { type Scene, SMALL } from './scene.js';

const MIB = Buffer.alloc(2 ** 20, 'x');
const CALLS_PER_HOST = 500;

export interface Rig {
  stack: Stack;
  bareUrl: string;
  nginxUrl: string;
  /** What follows the user's id, up to upstream's path. */
  route: string;
}

function open({ stack, route }: Rig, origin: string, method: string, path: string) {
  const headers = { authorization: `Bearer ${stack.key}` };
  return request(`${origin}/v1/users/user-1${route}${path}`, { method, headers, agent: false });
}

/** Both return MiB a second, and throw unless every byte arrived. */
async function download(rig: Rig, origin: string, mib: number, pauseMsPerMib = 0): Promise<number> {
  const startedAt = performance.now();
  const [reply] = (await once(open(rig, origin, 'GET', `/download/${mib}`).end(), 'response')) as [
    IncomingMessage,
  ];
  let bytes = 0;
  for await (const chunk of reply) {
    const passesAMib = (bytes + chunk.length) >> 20 > bytes >> 20;
    bytes += chunk.length;
    if (pauseMsPerMib && passesAMib) await sleep(pauseMsPerMib);
  }
  if (bytes !== mib * MIB.length) throw new Error(`Only ${bytes} bytes came down.`);
  return (1000 * mib) / (performance.now() - startedAt);
}

async function upload(rig: Rig, origin: string, mib: number, pauseMsPerMib = 0): Promise<number> {
  const startedAt = performance.now();
  const call = open(rig, origin, 'PUT', '/upload');
  const reply = once(call, 'response');
  for (let sent = 0; sent < mib; sent++) {
    if (!call.write(MIB)) await once(call, 'drain');
    if (pauseMsPerMib) await sleep(pauseMsPerMib);
  }
  call.end();
  const counted = await text((await reply)[0]);
  if (Number(counted) !== mib * MIB.length) throw new Error(`The upload was answered with ${counted}.`);
  return (1000 * mib) / (performance.now() - startedAt);
}

async function largeBodies(rig: Rig, { rounds }: Scene) {
  const { url, child } = rig.stack.broker;
  const before = residentMb(child.pid);
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, residentMb(child.pid))), 20);
  for (const move of [download, upload]) {
    const pairs: number[][] = [];
    while (pairs.length < rounds)
      pairs.push([await move(rig, rig.bareUrl, 1024), await move(rig, url, 1024)]);
    const share = median(pairs.map(([bare, broker]) => broker / bare));
    const figure = `${whole(median(pairs.map(([, broker]) => broker)))} MiB/s, ${share.toFixed(2)} of the bare relay`;
    report(`1 GiB ${move.name}`, figure, ['at least 0.8', share >= 0.8]);
  }
  const [slowRead, slowUpload] = await Promise.all([
    download(rig, url, 1024, 50),
    upload(rig, url, 90, 1000),
  ]);
  clearInterval(sampler);
  report('a slow reader of 1 GiB; a slow upload', `${whole(slowRead)} MiB/s; ${whole(90 / slowUpload)} s`);
  report('memory added by all of these, at its peak', `${whole(peak - before)} MB`, [
    'under 100',
    peak - before < 100,
  ]);
}

async function smallReplies({ stack, bareUrl, nginxUrl, route }: Rig, { rounds, seconds }: Scene) {
  const callsTo = (url: string) => () =>
    wrk({ url, key: stack.key, users: SMALL, seconds, route: `${route}/small` });
  const loads = { nginx: callsTo(nginxUrl), bare: callsTo(bareUrl), broker: callsTo(stack.broker.url) };
  await alternate(2, loads);
  const results = await alternate(rounds, loads);
  const beside = (base: 'bare' | 'nginx') =>
    `${results.ratio('broker', base, 'rate').toFixed(2)} of ${whole(results.of(base, 'rate'))}/s`;
  report('1 KB replies over random users', `${whole(results.of('broker', 'rate'))}/s`);
  report('  beside the bare relay', beside('bare'), [
    'at least 0.5',
    results.ratio('broker', 'bare', 'rate') >= 0.5,
  ]);
  report('  beside nginx', beside('nginx'));
}

async function besideADistantDatabase({ stack, route }: Rig, { seconds }: Scene) {
  for (const delayMs of [1, 10, 50]) {
    const database = new URL(stack.databaseUrl);
    const line = await startServer('slow-line.js', database.port, String(delayMs));
    stack.defer(line.stop);
    database.host = line.url;
    const broker = await stack.addReplica({ DATABASE_URL: database.href });
    const kinds = { reads: { query: '?provider=api' }, 'proxied GETs': { route: `${route}/small` } };
    for (const [title, kind] of Object.entries(kinds)) {
      const load = (connections: number) =>
        wrk({ url: broker.url, key: stack.key, users: SMALL, seconds, connections, ...kind });
      await load(64);
      const [one, some, many] = [await load(1), await load(64), await load(400)];
      const figure = `${one.p50.toFixed(1)} ms alone; ${whole(some.rate)}/s with 64 callers, ${whole(many.rate)}/s with 400`;
      report(`${title}, ${delayMs} ms from Postgres`, figure);
    }
    await stack.brokers.pop().stop();
  }
}

async function besideAHangingUpstream(rig: Rig, { rounds, seconds }: Scene) {
  const { stack } = rig;
  const { url } = stack.broker;
  const read = () => wrk({ url, key: stack.key, users: SMALL, seconds, query: '?provider=api' });
  const inFlight = (count: number) =>
    until(async () => (await stack.api().get('/metrics')).text.includes(`proxy_calls_in_flight ${count}\n`));
  const readBesideCalls = async () => {
    const calls = Array.from({ length: CALLS_PER_HOST }, () =>
      open(rig, url, 'GET', '/hang')
        .on('error', () => undefined)
        .end(),
    );
    await inFlight(CALLS_PER_HOST);
    const sample = await read();
    await inFlight(CALLS_PER_HOST);
    for (const call of calls) call.destroy();
    await inFlight(0);
    return sample;
  };
  await read();
  const results = await alternate(rounds, { alone: read, beside: readBesideCalls });
  const share = results.ratio('beside', 'alone', 'rate');
  report(`token reads beside ${CALLS_PER_HOST} hanging calls`, `${share.toFixed(2)} of their rate`, [
    'at least 0.8',
    share >= 0.8,
  ]);
}

/** The proxy beside a bare undici relay and nginx, all in front of one upstream. */
export async function withRig(scene: Scene, measures: ((rig: Rig, scene: Scene) => Promise<void>)[]) {
  const upstream = await startServer('upstream.js');
  const bare = await startServer('bare-relay.js', upstream.url);
  const stack = new Stack();
  try {
    const nginx = await startNginx(upstream.url);
    stack.defer(nginx.stop);
    const endpoints = {
      authorizationEndpoint: `${scene.providerUrl}/authorize`,
      tokenEndpoint: `${scene.providerUrl}/token`,
    };
    const api = { ...endpoints, clientId: 'bench', apiOrigins: [upstream.url] };
    await stack.start({
      replicas: 0,
      migrated: false,
      env: { PROVIDERS_FILE: providersFile(stack, { api }) },
    });
    await migrate(stack.databaseUrl);
    await seed(stack, SMALL, 'api');
    await stack.restart();
    stack.key = (
      await stack.createKey({ name: 'bench', scopes: ['proxy', 'tokens:read', 'metrics:read'] })
    ).key;
    const rig = {
      stack,
      bareUrl: bare.url,
      nginxUrl: nginx.url,
      route: `/proxy/api/${new URL(upstream.url).host}`,
    };
    for (const measure of measures) await measure(rig, scene);
  } finally {
    for (const running of [stack, bare, upstream]) await running.stop();
  }
}

export const proxy = (scene: Scene) => withRig(scene, [smallReplies, besideAHangingUpstream]);
export const bodies = (scene: Scene) => withRig(scene, [largeBodies]);
export const latency = (scene: Scene) => withRig(scene, [besideADistantDatabase]);
