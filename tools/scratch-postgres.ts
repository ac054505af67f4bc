import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startEmbeddedPostgres } from '#database';
import { reservePort } from '../test/support/ports.js';

/** A durable Postgres in a temporary folder, which the test helpers then create their databases in. */
export async function startScratchPostgres(parameters: Record<string, string> = {}) {
  const options = {
    dataDir: mkdtempSync(join(tmpdir(), 'osc-broker-run-')),
    port: await reservePort(),
    parameters,
  };
  let server = await startEmbeddedPostgres(options);
  process.env.TEST_POSTGRES_URL = server.url;
  return {
    async restart(downMs: number) {
      await server.stop();
      await sleep(downMs);
      server = await startEmbeddedPostgres(options);
    },
    async stop() {
      await server.stop();
      rmSync(options.dataDir, { recursive: true });
    },
  };
}
