import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { migrate } from '#database';
import { ROOT, runCli } from '../../test/support/broker-process.js';
import { basic, connectThrough, startTls, tunnelTo } from '../../test/support/forward.js';
import { reservePort } from '../../test/support/ports.js';
import { privateCa } from '../../test/support/private-ca.js';
import { providersFile } from '../../test/support/providers-file.js';
import { Stack } from '../../test/support/stack.js';
import { until } from '../../test/support/wait.js';
import { seed } from './deployment.js';
import { alternate, median, report, residentMb, type Sample, startServer, whole } from './measure.js';
import { type Scene, SMALL } from './scene.js';

const CALLERS = 64;
const MIB = Buffer.alloc(2 ** 20, 'x');
const END_OF_BODY = 'x'.repeat(1024);

interface Rig {
  stack: Stack;
  upstream: URL;
  caFile: string;
}

/** wrk cannot CONNECT, so this calls all three: on each connection, one request after another. */
async function load(seconds: number, open: (user: string) => Promise<[Socket, string]>): Promise<Sample> {
  const callers = await Promise.all(Array.from({ length: CALLERS }, (_, index) => open(`user-${index + 1}`)));
  let requests = 0;
  for (const [socket, request] of callers) {
    let reply = '';
    socket.write(request);
    socket.on('data', (chunk: Buffer) => {
      reply += chunk.toString('latin1');
      if (!reply.startsWith('HTTP/1.1 200')) throw new Error(`Not a success: ${reply}`);
      if (!reply.endsWith(END_OF_BODY)) return;
      reply = '';
      requests++;
      socket.write(request);
    });
  }
  await sleep(seconds * 1000);
  for (const [socket] of callers) socket.destroy();
  return { rate: requests / seconds } as Sample;
}

async function startMitmproxy({ stack, caFile }: Rig) {
  const [forwardPort, folder] = [await reservePort(), dirname(caFile)];
  const options = [
    `confdir=${folder}`,
    `ssl_verify_upstream_trusted_ca=${caFile}`,
    'modify_headers=/~q/Authorization/Bearer fixed',
  ];
  const args = [
    '-q',
    '--listen-host',
    '127.0.0.1',
    '-p',
    String(forwardPort),
    ...options.flatMap((each) => ['--set', each]),
  ];
  const child = spawn('mitmdump', args, { stdio: 'ignore' });
  await once(child, 'spawn').catch(() => {
    throw new Error('mitmproxy is not installed. On Debian: apt-get install mitmproxy');
  });
  stack.defer(() => child.kill('SIGKILL'));
  await until(() => {
    const probe = connect(forwardPort, '127.0.0.1');
    return once(probe, 'connect').then(
      () => probe.destroy(),
      () => false,
    );
  });
  return { forwardPort, ca: readFileSync(join(folder, 'mitmproxy-ca-cert.pem')) };
}

async function smallReplies(rig: Rig, { rounds, seconds }: Scene) {
  const { stack, upstream } = rig;
  const { broker, key } = stack;
  const mitmproxy = await startMitmproxy(rig);
  const request = `GET /small HTTP/1.1\r\nHost: ${upstream.host}\r\n\r\n`;
  const byPath = (user: string) =>
    `GET /v1/users/${user}/proxy/api/${upstream.host}/small HTTP/1.1\r\nHost: broker\r\nAuthorization: Bearer ${key}\r\n\r\n`;
  const loads = {
    path: () => load(seconds, async (user) => [connect(Number(broker.port), '127.0.0.1'), byPath(user)]),
    forward: () =>
      load(seconds, async (user) => [
        (await tunnelTo(broker, upstream.href, basic(user, key))).socket,
        request,
      ]),
    mitmproxy: () =>
      load(seconds, async () => {
        const { socket } = await connectThrough(mitmproxy, upstream.host);
        return [await startTls(socket, upstream.hostname, { ca: mitmproxy.ca }), request];
      }),
  };
  await alternate(1, loads);
  const results = await alternate(rounds, loads);
  report('1 KB replies on kept-alive tunnels', `${whole(results.of('forward', 'rate'))}/s`);
  for (const [base, target] of [
    ['path', 0.6],
    ['mitmproxy', 5],
  ] as const) {
    const ratio = results.ratio('forward', base, 'rate');
    report(`  beside ${base}`, `${ratio.toFixed(2)} of ${whole(results.of(base, 'rate'))}/s`, [
      `at least ${target}`,
      ratio >= target,
    ]);
  }
}

async function largeBodies({ stack, upstream }: Rig) {
  const { pid } = stack.broker.child;
  const { open, socket } = await tunnelTo(stack.broker, upstream.href, basic('user-1', stack.key));
  const before = residentMb(pid);
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, residentMb(pid))), 20);
  const download = open('/download/1024');
  download.request.end();
  let bytes = 0;
  for await (const chunk of (await download.reply).response) bytes += chunk.length;
  const upload = open('/upload', { method: 'PUT' });
  for (let sent = 0; sent < 1024; sent++) if (!upload.request.write(MIB)) await once(upload.request, 'drain');
  upload.request.end();
  bytes += Number(await (await upload.reply).body());
  clearInterval(sampler);
  socket.destroy();
  if (bytes !== 2 ** 31) throw new Error(`Only ${bytes} bytes passed.`);
  report('memory added by 1 GiB each way', `${whole(peak - before)} MB`, ['under 100', peak - before < 100]);
}

async function runOverhead({ stack }: Rig, { rounds }: Scene) {
  const times: number[] = [];
  while (times.length < rounds) {
    const startedAt = performance.now();
    const env = { BROKER_URL: stack.url, BROKER_API_KEY: stack.key };
    const { code, stderr } = await runCli(['run', '--user', 'user-1', '--', 'true'], env, { checkout: ROOT });
    if (code !== 0) throw new Error(stderr);
    times.push(performance.now() - startedAt);
  }
  report('osc-broker run -- true', `${whole(median(times))} ms`, ['under 1,000', median(times) < 1000]);
}

/** The forward proxy beside the path entrance and mitmproxy, all in front of one upstream with TLS. */
export async function forward(scene: Scene) {
  const stack = new Stack();
  try {
    const { caFile, tls } = privateCa(stack);
    const server = await startServer('upstream.js', String(tls.key), String(tls.cert));
    stack.defer(server.stop);
    const api = { tokenEndpoint: `${scene.providerUrl}/token`, clientId: 'bench', apiOrigins: [server.url] };
    const env = {
      PROVIDERS_FILE: providersFile(stack, { api }),
      FORWARD_PROXY_PORT: 'any',
      NODE_EXTRA_CA_CERTS: caFile,
    };
    await stack.start({ replicas: 0, migrated: false, env });
    await migrate(stack.databaseUrl);
    await seed(stack, SMALL, 'api');
    await stack.restart();
    stack.key = (await stack.createKey({ name: 'bench', scopes: ['proxy'] })).key;
    for (const measure of [largeBodies, runOverhead, smallReplies])
      await measure({ stack, upstream: new URL(server.url), caFile }, scene);
  } finally {
    await stack.stop();
  }
}
