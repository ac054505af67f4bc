import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { keepSecret, PACKAGE_ROOT, SetupError } from '#config';
import { locateBinaries, programPath } from './binaries.js';
import { createClusterIfMissing, dataPath, isAlive, runningServer, SUPERUSER } from './cluster.js';
import type { SupervisorPlan } from './supervisor.js';

const SUPERVISOR = join(PACKAGE_ROOT, 'dist/libs/database/src/embedded/supervisor.js');
const START_TIMEOUT_MS = 60_000;

export interface EmbeddedOptions {
  dataDir: string;
  /** Any free port unless given. */
  port?: number;
  /** Remove `dataDir` when Postgres stops, even if this process was killed. */
  temporary?: boolean;
  parameters?: Record<string, string>;
}

export interface EmbeddedPostgres {
  url: string;
  /** False when another process had started it; `stop` then leaves it running. */
  owned: boolean;
  stop(): Promise<void>;
}

/** The preferred port if it is free, and otherwise any that is. */
export async function freePort(preferred = 0): Promise<number> {
  const server = createServer();
  await once(server.listen(preferred, '127.0.0.1'), 'listening').catch(() =>
    once(server.listen(0, '127.0.0.1'), 'listening'),
  );
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Starts the Postgres kept in `dataDir`, creating it if needed, or joins the one that is running there. */
export async function startEmbeddedPostgres(options: EmbeddedOptions): Promise<EmbeddedPostgres> {
  const cluster = join(options.dataDir, 'postgres');
  const ownerFile = join(options.dataDir, 'owner.pid');
  const password = keepSecret(join(options.dataDir, 'database-password'), () =>
    randomBytes(24).toString('hex'),
  );
  const urlFor = (port: number): string => `postgresql://${SUPERUSER}:${password}@127.0.0.1:${port}/postgres`;

  const running = await settledServer(cluster, ownerFile);
  if (running !== undefined) return { url: urlFor(running), owned: false, stop: () => Promise.resolve() };

  writeFileSync(ownerFile, String(process.pid), { mode: 0o600 });
  const port = options.port ?? (await freePort());
  const plan = prepare(cluster, password, port, options);
  return {
    url: urlFor(port),
    owned: true,
    stop: await supervise(plan, join(options.dataDir, 'postgres.log')),
  };
}

/** The port of a server that is there to stay. One whose owner was killed is stopped, to be started afresh. */
async function settledServer(cluster: string, ownerFile: string): Promise<number | undefined> {
  const startedAt = performance.now();
  for (let server = runningServer(cluster); server; server = runningServer(cluster)) {
    const waitedMs = performance.now() - startedAt;
    const hasOwner = existsSync(ownerFile) && isAlive(Number(readFileSync(ownerFile, 'utf8')));
    if (server.ready && hasOwner) return server.port;
    // Its supervisor would have done this by now, had it not been killed too.
    if (server.ready && waitedMs > 1000) process.kill(server.pid, 'SIGINT');
    if (waitedMs > START_TIMEOUT_MS)
      throw new SetupError(`The Postgres in ${cluster} neither starts nor stops.`);
    await sleep(50);
  }
  return undefined;
}

function prepare(cluster: string, password: string, port: number, options: EmbeddedOptions): SupervisorPlan {
  const binaries = locateBinaries();
  createClusterIfMissing(cluster, password, binaries);
  const parameters = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    ...options.parameters,
  };
  return {
    postgres: programPath(binaries, 'postgres'),
    pgCtl: programPath(binaries, 'pg_ctl'),
    args: [
      '-D',
      dataPath(cluster, binaries),
      ...Object.entries(parameters).flatMap((p) => ['-c', p.join('=')]),
    ],
    cwd: cluster,
    account: binaries.account,
    removeAfterwards: [binaries.scratch ?? [], options.temporary ? options.dataDir : []].flat(),
  };
}

async function supervise(plan: SupervisorPlan, logPath: string): Promise<() => Promise<void>> {
  const log = openSync(logPath, 'w', 0o600);
  const supervisor = spawn(process.execPath, [SUPERVISOR, JSON.stringify(plan)], {
    detached: true,
    windowsHide: true,
    stdio: ['pipe', log, log],
  });
  closeSync(log);
  const exited = once(supervisor, 'exit');
  const stop = async (): Promise<void> => {
    supervisor.stdin?.destroy();
    await exited;
  };
  const giveUpAt = performance.now() + START_TIMEOUT_MS;
  while (!runningServer(plan.cwd)?.ready) {
    if (supervisor.exitCode !== null || performance.now() > giveUpAt) {
      await stop();
      throw new SetupError(`The embedded Postgres did not start: ${logPath} says why.`);
    }
    await sleep(25);
  }
  return stop;
}
