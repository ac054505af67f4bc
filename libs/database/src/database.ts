import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { cancelStatement } from './cancel.js';
import { DatabaseClock } from './database-clock.js';
import { type Prisma, PrismaClient } from './generated/client.js';

const CONNECT_TIMEOUT_MS = 3000;
const QUERY_TIMEOUT_MS = 5000;
const KEEP_ALIVE_MS = 30_000;
const MIN_SIZE_TO_RESERVE = 6;
export const READ_CONNECTIONS = 2;

export type Transaction = Prisma.TransactionClient;

export interface DatabaseOptions {
  url: string;
  poolSize: number;
  queryTimeoutMs?: number;
}

function isIdle(client: pg.PoolClient): boolean {
  return (client as { readyForQuery?: boolean }).readyForQuery !== false;
}

/** Uses no session locks or LISTEN, and behind a pooler no named statements, so PgBouncer's transaction mode works. */
export class Database {
  readonly prisma: PrismaClient;
  readonly pool: pg.Pool;
  readonly url: string;
  private readonly readPool: pg.Pool;
  /** Whether every connection so far has had a backend to itself. */
  private direct?: boolean;

  constructor({ url, poolSize, queryTimeoutMs = QUERY_TIMEOUT_MS }: DatabaseOptions) {
    this.url = url;
    const config = { connectionString: url, query_timeout: queryTimeoutMs };
    const reserved = poolSize >= MIN_SIZE_TO_RESERVE ? READ_CONNECTIONS : 0;
    this.pool = this.openPool({ ...config, max: poolSize - reserved, idleTimeoutMillis: 60_000 });
    // On a large table, a backend that keeps doing the reads is quicker at them than whichever is free.
    this.readPool = reserved ? this.openPool({ ...config, max: reserved, idleTimeoutMillis: 0 }) : this.pool;
    this.prisma = new PrismaClient({ adapter: new PrismaPg(this.pool), errorFormat: 'minimal' });
  }

  get pools(): pg.Pool[] {
    return [...new Set([this.pool, this.readPool])];
  }

  transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    timeout = 15_000,
  ): Promise<Result> {
    return this.prisma.$transaction(work, { maxWait: CONNECT_TIMEOUT_MS + 1000, timeout });
  }

  /** For the hottest statement: past Prisma, whose work would be most of its cost, and parsed once where that is safe. */
  async selectText(name: string, text: string, values: unknown[]): Promise<string> {
    const query = { name: this.direct ? name : undefined, text, values, rowMode: 'array' as const };
    return (await this.readPool.query<[string]>(query)).rows[0]?.[0] ?? '';
  }

  async clock(): Promise<DatabaseClock> {
    const [row] = await this.prisma.$queryRaw<[{ now: number }]>`
      SELECT (extract(epoch FROM clock_timestamp()) * 1000)::float8 AS now`;
    return new DatabaseClock(row.now);
  }

  /** The time `ms` from now on the database's clock. */
  async timeIn(ms = 0): Promise<Date> {
    return new Date((await this.clock()).now() + ms);
  }

  async close(): Promise<void> {
    await this.prisma.$disconnect();
    await Promise.all(this.pools.map((pool) => pool.end()));
  }

  private openPool(config: pg.PoolConfig): pg.Pool {
    const pool = new pg.Pool({
      ...config,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      keepAlive: true,
      keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
      application_name: 'osc-auth-broker',
      // eslint-disable-next-line @typescript-eslint/no-misused-promises -- pg awaits it; its types do not say so
      onConnect: (client) => this.prepareSession(client),
    });
    pool.on('release', (error: unknown, client) => {
      if (error instanceof Error && error.message === 'Query read timeout') cancelStatement(client);
      // After a ROLLBACK that timed out, whatever ran next on that connection would never be committed.
      if (!error && (client.getTransactionStatus() !== 'I' || !isIdle(client))) void client.end();
    });
    // The pool drops a broken connection by itself; an 'error' event with no listener would end the process.
    pool.on('error', () => undefined);
    pool.on('connect', (client) => client.on('error', () => undefined));
    return pool;
  }

  private async prepareSession(client: pg.ClientBase): Promise<void> {
    // Prisma's adapter reads and writes times as if every session were in UTC. PgBouncer tracks this setting.
    const { rows } = await client.query<{ pid: number }>(
      "SELECT set_config('TimeZone', 'UTC', false), pg_backend_pid() AS pid",
    );
    // A pooler that shares backends has to make up the process id that it announces.
    this.direct = (this.direct ?? true) && rows[0]?.pid === (client as { processID?: number }).processID;
  }
}
