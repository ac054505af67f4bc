import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { query } from './database.js';
import { reservePort } from './ports.js';
import { until } from './wait.js';

/** PgBouncer in transaction mode, with fewer server connections than the brokers have between them. */
export async function startPgBouncer(databaseUrl) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  const program = folders.map((folder) => join(folder, 'pgbouncer')).find(existsSync);
  if (!program) throw new Error('PgBouncer is not installed. On Debian: apt-get install pgbouncer');

  const { hostname, port, username, password } = new URL(databaseUrl);
  const url = new URL(databaseUrl);
  url.port = String(await reservePort());
  const folder = mkdtempSync(join(tmpdir(), 'osc-broker-pgbouncer-'));
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'users'), `"${username}" "${password}"\n`);
  const configuration = [
    '[databases]',
    `* = host=${hostname} port=${port}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${url.port}`,
    'unix_socket_dir =',
    'auth_type = scram-sha-256',
    `auth_file = ${join(folder, 'users')}`,
    'pool_mode = transaction',
    'default_pool_size = 5',
  ];
  writeFileSync(join(folder, 'pgbouncer.ini'), configuration.join('\n') + '\n');
  const account = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};
  const child = spawn(program, [join(folder, 'pgbouncer.ini')], { stdio: 'ignore', ...account });
  const exited = once(child, 'exit');
  await until(() => query(url.href, 'SELECT 1').catch(() => false));
  return {
    url: url.href,
    async stop() {
      child.kill('SIGKILL');
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
