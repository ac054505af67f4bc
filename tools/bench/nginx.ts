import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { reservePort } from '../../test/support/ports.js';
import { until } from '../../test/support/wait.js';

/** The proxy's ceiling: one nginx process that sets a fixed header, and keeps its connections to upstream alive. */
export async function startNginx(upstreamUrl: string) {
  const folder = mkdtempSync(join(tmpdir(), 'osc-broker-nginx-'));
  const port = await reservePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; keepalive_requests 1000000; ${temporary.join(' ')}
      upstream api { server ${new URL(upstreamUrl).host}; keepalive 128; keepalive_requests 1000000; }
      server {
        listen 127.0.0.1:${port};
        location / {
          rewrite ^.*:[0-9]+(/.*)$ $1 break;
          proxy_pass http://api;
          proxy_http_version 1.1;
          proxy_set_header Connection "";
          proxy_set_header Authorization "Bearer constant";
        }
      }
    }`,
  );
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { env, stdio: 'inherit' });
  await once(child, 'spawn').catch(() => {
    throw new Error('nginx is not installed. On Debian: apt-get install nginx-light');
  });
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(`${url}/upstream:1/small`).catch(() => false));
  const stop = async () => {
    child.kill();
    await once(child, 'exit');
    rmSync(folder, { recursive: true });
  };
  return { url, stop };
}
