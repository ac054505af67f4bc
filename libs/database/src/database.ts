import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { cancelStatement } from './cancel.js';
import { DatabaseClock } from './database-clock.js';
import { type Prisma, PrismaClient } from './generated/client.js';

const CONNECT_TIMEOUT_MS = 3000;
const QUERY_TIMEOUT_MS = 5000;

export type Transaction = Prisma.TransactionClient;

export interface DatabaseOptions {
  url: string;
  poolSize: number;
  queryTimeoutMs?: number;
}

function isIdle(client: pg.PoolClient): boolean {
  return (client as { readyForQuery?: boolean }).readyForQuery !== false;
}

/** Uses no named statements, session locks or LISTEN, so PgBouncer's transaction mode works. */
export class Database {
  readonly prisma: PrismaClient;
  readonly pool: pg.Pool;
  readonly url: string;

  constructor({ url, poolSize, queryTimeoutMs = QUERY_TIMEOUT_MS }: DatabaseOptions) {
    this.url = url;
    this.pool = new pg.Pool({
      connectionString: url,
      max: poolSize,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: queryTimeoutMs,
      idleTimeoutMillis: 60_000,
      keepAlive: true,
      application_name: 'osc-auth-broker',
      // Prisma's adapter reads and writes times as if every session were in UTC. PgBouncer tracks this setting.
      // eslint-disable-next-line @typescript-eslint/no-misused-promises -- pg awaits it; its types do not say so
      onConnect: (client) => client.query("SET TIME ZONE 'UTC'"),
    });
    this.pool.on('release', (error: unknown, client) => {
      if (error instanceof Error && error.message === 'Query read timeout') cancelStatement(client);
      // After a ROLLBACK that timed out, whatever ran next on that connection would never be committed.
      if (!error && (client.getTransactionStatus() !== 'I' || !isIdle(client))) void client.end();
    });
    // The pool drops a broken connection by itself; an 'error' event with no listener would end the process.
    this.pool.on('error', () => undefined);
    this.pool.on('connect', (client) => client.on('error', () => undefined));
    this.prisma = new PrismaClient({ adapter: new PrismaPg(this.pool), errorFormat: 'minimal' });
  }

  transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    timeout = 15_000,
  ): Promise<Result> {
    return this.prisma.$transaction(work, { maxWait: CONNECT_TIMEOUT_MS + 1000, timeout });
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
    await this.pool.end();
  }
}
