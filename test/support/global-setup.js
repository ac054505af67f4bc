import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { migrate, startEmbeddedPostgres } from '#database';

/** One Postgres for the whole run, with a migrated template that each test database is cloned from. */
export default async function setUp() {
  const postgres = await startEmbeddedPostgres({
    dataDir: mkdtempSync(join(tmpdir(), 'osc-broker-test-')),
    temporary: true,
    // Far from UTC, so that any time read or written in the wrong zone fails a test.
    parameters: { fsync: 'off', max_connections: '400', timezone: 'Asia/Kathmandu' },
  });
  const client = new pg.Client(postgres.url);
  await client.connect();
  await client.query('CREATE DATABASE migrated');
  await client.end();
  await migrate(postgres.url.replace(/postgres$/, 'migrated'));
  process.env.TEST_POSTGRES_URL = postgres.url;
  globalThis.testPostgres = postgres;
}
