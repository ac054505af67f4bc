// A process of its own that runs Postgres for as long as its standard input is open. Ctrl-C does not reach it,
// so the broker can save its last refreshes; and if the broker is killed, the closed pipe still stops Postgres.
import { spawn, spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';

export interface SupervisorPlan {
  postgres: string;
  pgCtl: string;
  args: string[];
  cwd: string;
  account?: { uid: number; gid: number };
  removeAfterwards: string[];
}

const plan = JSON.parse(process.argv[2] ?? '') as SupervisorPlan;
const server = spawn(plan.postgres, plan.args, {
  cwd: plan.cwd,
  stdio: ['ignore', 'inherit', 'inherit'],
  ...plan.account,
});

function stopServer(): void {
  // SIGINT is Postgres's fast shutdown; on Windows only pg_ctl can deliver it.
  if (process.platform === 'win32') spawnSync(plan.pgCtl, ['kill', 'INT', String(server.pid)]);
  else server.kill('SIGINT');
}

process.stdin.on('close', stopServer).resume();
// A service manager signals the whole group; the broker decides when Postgres may go.
process.on('SIGTERM', () => undefined);
server.on('exit', (code) => {
  for (const path of plan.removeAfterwards) rmSync(path, { recursive: true, force: true });
  process.exit(code ?? 1);
});
