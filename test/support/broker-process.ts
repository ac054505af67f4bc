import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { reservePort } from './ports.js';
import { until } from './wait.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const BIN = 'dist/apps/broker/src/main.js';

/** Node reads these once, as it starts. */
const READ_AT_START = /^(NODE_|SSL_|OPENSSL_|UV_|TZ$)/;
const STOP_PATIENCE_MS = 3000;

function spawnProcess(nodeArgs, { env, cwd, input, keepInput }) {
  const stdin = input === undefined && !keepInput ? 'ignore' : 'pipe';
  const child = spawn(process.execPath, nodeArgs, { cwd, env, stdio: [stdin, 'pipe', 'pipe'] });
  // A command may stop reading before the end.
  child.stdin?.on('error', () => undefined);
  if (!keepInput) child.stdin?.end(input);
  return child;
}

/**
 * The built `osc-broker`, in a folder of its own and with no settings but `env`. Under Jest it runs packed (see
 * pack-broker.js), and in a process that is used again (see process-pool.js). With a `checkout`, which may be ROOT,
 * or with `nodeArgs`, it runs as it is shipped.
 */
export function spawnCli(
  args,
  env = {},
  { cwd = undefined, nodeArgs = [], checkout = undefined, input = undefined, keepInput = false } = {},
) {
  const packed = !checkout && nodeArgs.length === 0 && process.env.TEST_PACKED_BROKER;
  const scratch = cwd ? undefined : mkdtempSync(join(tmpdir(), 'osc-broker-cwd-'));
  const options = { cwd: cwd ?? scratch, env: { PATH: process.env.PATH, ...env }, input, keepInput };
  // Without DATABASE_URL there is an embedded Postgres, which lives as long as the process that started it.
  const needsOwn =
    keepInput || !env.DATABASE_URL || Object.keys(env).some((name) => READ_AT_START.test(name));
  const pooled = packed && !needsOwn && globalThis.runInPool;
  const child = pooled
    ? globalThis.runInPool(packed, args, options)
    : spawnProcess([...nodeArgs, packed || join(checkout ?? ROOT, BIN), ...args], options);
  const run = {
    child,
    stdout: '',
    stderr: '',
    ended: false,
    exited: once(child, 'close').then(([code]) => {
      run.ended = true;
      if (scratch) rmSync(scratch, { recursive: true, force: true });
      return code;
    }),
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return run.exited;
    },
    /** Stops it in good order, where the test is not about the stop. Unlike `stop`, it leaves a pooled process alive. */
    finish() {
      if (pooled) child.finish();
      else child.kill();
      return run.exited;
    },
    /** For when it no longer matters how it ends. */
    async discard() {
      if (!pooled) return run.stop('SIGKILL');
      const impatient = setTimeout(() => child.kill('SIGKILL'), STOP_PATIENCE_MS);
      return run.finish().finally(() => clearTimeout(impatient));
    },
    async printed(pattern, patienceMs = 50_000) {
      await until(() => run.ended || pattern.test(run.stdout), patienceMs).catch(async (error) => {
        // Nobody holds this child yet, so nobody else would end it.
        await run.stop('SIGKILL');
        throw new Error(`osc-broker ${args[0]} missed its start:\n${run.stdout}${run.stderr}`, {
          cause: error,
        });
      });
      const match = pattern.exec(run.stdout);
      if (!match) throw new Error(`osc-broker ${args[0]} ended early:\n${run.stdout}${run.stderr}`);
      return match;
    },
  };
  child.stdout.on('data', (data) => (run.stdout += data));
  child.stderr.on('data', (data) => (run.stderr += data));
  return run;
}

export async function runCli(args, env = {}, options = {}) {
  const run = spawnCli(args, env, options);
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr };
}

export async function startBroker(env, options = {}) {
  const port = env.PORT ?? String(await reservePort());
  // So that each replica of a stack gets one of its own.
  const forwardPort = env.FORWARD_PROXY_PORT === 'any' ? String(await reservePort()) : env.FORWARD_PROXY_PORT;
  const run = spawnCli(
    ['serve'],
    { ...env, PORT: port, ...(forwardPort && { FORWARD_PROXY_PORT: forwardPort }) },
    options,
  );
  await run.printed(/Listening/);
  const url = `http://127.0.0.1:${port}`;
  return Object.assign(run, {
    port,
    forwardPort: Number(forwardPort),
    url,
    internalUrl: env.INTERNAL_PORT ? `http://127.0.0.1:${env.INTERNAL_PORT}` : url,
    logs: () =>
      run.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  });
}
