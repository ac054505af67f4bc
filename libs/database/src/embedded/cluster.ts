import { spawnSync } from 'node:child_process';
import { chownSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SetupError } from '#config';
import { type Binaries, programPath } from './binaries.js';

export const SUPERUSER = 'broker';

export interface RunningServer {
  pid: number;
  port: number;
  ready: boolean;
}

/** How Postgres, started in `directory`, should name it. */
export function dataPath(directory: string, { account }: Binaries): string {
  // Root's folders above the cluster are closed to the account Postgres runs as; its own directory is not.
  return account && process.platform === 'linux' ? '/proc/self/cwd' : directory;
}

/** Built beside its place and then moved there, so that an interrupted first start leaves no half cluster. */
export function createClusterIfMissing(directory: string, password: string, binaries: Binaries): void {
  if (existsSync(join(directory, 'PG_VERSION'))) return;
  const draft = `${directory}.new`;
  const passwordFile = join(tmpdir(), `osc-broker-${crypto.randomUUID()}`);
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { mode: 0o700 });
  writeFileSync(passwordFile, password, { mode: 0o600, flag: 'wx' });
  const { account } = binaries;
  if (account) for (const path of [draft, passwordFile]) chownSync(path, account.uid, account.gid);
  const options = ['--auth=scram-sha-256', '--encoding=UTF8', '--locale=C', `--pwfile=${passwordFile}`];
  const { status, stderr, error } = spawnSync(
    programPath(binaries, 'initdb'),
    ['-D', dataPath(draft, binaries), '-U', SUPERUSER, ...options],
    { cwd: draft, encoding: 'utf8', ...account },
  );
  rmSync(passwordFile);
  if (status !== 0) {
    throw new SetupError(`The embedded Postgres could not be created: ${error?.message ?? stderr.trim()}`);
  }
  renameSync(draft, directory);
}

export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    // A zombie still answers, and in a container with no init process it stays one.
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** On Linux, tells the cluster's server from a process that inherited its id after a reboot. */
function isPostgres(pid: number): boolean {
  return process.platform !== 'linux' || readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('postgres');
}

/** Reads Postgres's own lock file, and removes one that a killed server left behind. */
export function runningServer(directory: string): RunningServer | undefined {
  const path = join(directory, 'postmaster.pid');
  try {
    const lines = readFileSync(path, 'utf8').split('\n');
    const pid = Number(lines[0]);
    if (!(pid > 0)) return undefined;
    if (isAlive(pid) && isPostgres(pid))
      return { pid, port: Number(lines[3]), ready: lines[7]?.trim() === 'ready' };
    rmSync(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
  return undefined;
}
