import { randomBytes } from 'node:crypto';
import pg from 'pg';

export async function query(url, text, values?) {
  const client = new pg.Client(url);
  client.on('error', () => undefined);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

export async function createDatabase({ migrated = true } = {}) {
  const name = `test_${randomBytes(6).toString('hex')}`;
  const server = process.env.TEST_POSTGRES_URL;
  await query(server, `CREATE DATABASE ${name} TEMPLATE ${migrated ? 'migrated' : 'template0'}`);
  return server.replace(/postgres$/, name);
}

/** Every row of every table, as JSON with binary columns in hex. */
export async function dump(url, { except = [] } = {}) {
  const tables = await query(url, `SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1`);
  const contents = {};
  for (const { tablename } of tables.filter((table) => !except.includes(table.tablename))) {
    const rows = await query(url, `SELECT to_jsonb(t) AS row FROM ${tablename} t ORDER BY t::text`);
    contents[tablename] = rows.map(({ row }) => row);
  }
  return contents;
}
