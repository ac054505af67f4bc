import { Injectable } from '@nestjs/common';
import { Database, Prisma } from '#database';
import { unlessUnreadable } from '#keyring';
import { OSC } from '#providers';
import type { ConnectionKey } from '../../grants/connections/connection.js';
import { ownerBehind } from '../../grants/connections/osc-owner.js';
import { LeasesRepository } from '../../grants/connections/rules/leases.repository.js';
import { OwnersRepository, type Ownership } from '../../grants/connections/rules/owners.repository.js';
import { type GrantTimes, planGrantEnd } from '../../grants/connections/token-plan.js';
import { ACCESS_TOKEN, TokenSealer } from '../../grants/connections/token-sealer.js';
import { Background } from '../../server/runtime/background.js';
import { DAY_MS } from '../../server/runtime/durations.js';

const BATCH_SIZE = 500;
const PAUSE_MS = 50;

type Row = ConnectionKey & { id: string };
type TokenRow = Row & { grantedAt: Date; sealed: Uint8Array; fromOsc: boolean };

interface Walk<Found extends Row> {
  /** The marker that says it is done. */
  name: string;
  /** It is never done: a replica of the earlier release that serves beside this one leaves more to do. */
  daily?: boolean;
  providers: Prisma.Sql;
  columns: Prisma.Sql;
  visit(rows: Found[]): Promise<void>;
}

/** Goes through the connections that an earlier release stored. In a migration, that would hold up every read. */
@Injectable()
export class CatchingUp {
  constructor(
    private readonly database: Database,
    private readonly owners: OwnersRepository,
    private readonly leases: LeasesRepository,
    private readonly sealer: TokenSealer,
    private readonly background: Background,
  ) {
    this.walk<Row & { unclean: boolean }>({
      name: 'metadata cleaned',
      providers: Prisma.sql`provider <> ${OSC}`,
      columns: Prisma.sql`metadata <> without_credentials(metadata) AS unclean`,
      visit: (rows) => this.cleanMetadata(rows.filter(({ unclean }) => unclean)),
    });
    this.walk<TokenRow>({
      name: 'grant owners found',
      providers: Prisma.sql`provider = ${OSC}`,
      columns: Prisma.sql`granted_at AS "grantedAt", access_token AS sealed,
        client_id IS NOT NULL OR refreshed_at > granted_at AS "fromOsc"`,
      visit: (rows) => this.owners.record(rows.flatMap((row) => this.ownershipOf(row))),
    });
    this.walk<Row & GrantTimes & { unplanned: boolean | null }>({
      name: 'grant ends planned',
      daily: true,
      providers: Prisma.sql`provider <> ${OSC}`,
      columns: Prisma.sql`granted_at AS "grantedAt", expires_at AS "expiresAt", lifetime_seconds AS "lifetimeSeconds",
        refresh_token IS NOT NULL AS renewable,
        refresh_token IS NULL AND refresh_at = expires_at AND (warned_at > granted_at) IS NOT TRUE AS unplanned`,
      visit: (rows) => this.planWarnings(rows.filter(({ unplanned }) => unplanned)),
    });
  }

  private walk<Found extends Row>({ name, daily, providers, columns, ...walk }: Walk<Found>): void {
    const { prisma } = this.database;
    let after = ['', '', ''];
    this.background.repeat(name, 1000, async () => {
      if ((await prisma.marker.count({ where: { name } })) > 0) return DAY_MS;
      const rows = await prisma.$queryRaw<Found[]>`
        SELECT id, provider, user_id AS "userId", workspace, ${columns} FROM connections
        WHERE (provider, user_id, workspace) > (${Prisma.join(after)}) AND ${providers}
        ORDER BY provider, user_id, workspace LIMIT ${BATCH_SIZE}`;
      await walk.visit(rows);
      const last = rows[BATCH_SIZE - 1];
      after = last ? [last.provider, last.userId, last.workspace] : ['', '', ''];
      if (last) return PAUSE_MS;
      if (!daily) await prisma.marker.createMany({ data: [{ name }], skipDuplicates: true });
      return DAY_MS;
    });
  }

  private async planWarnings(rows: (Row & GrantTimes)[]): Promise<void> {
    for (const row of rows) {
      const end = planGrantEnd(row, {});
      if (end) await this.leases.visitBy(row.id, end.warnAt);
    }
  }

  /** One at a time, so that it holds no row while it waits for another. */
  private async cleanMetadata(rows: Row[]): Promise<void> {
    for (const { id } of rows)
      await this.database.prisma
        .$executeRaw`UPDATE connections SET metadata = without_credentials(metadata) WHERE id = ${id}::uuid`;
  }

  /** One that is passed over here is found at its next refresh. */
  private ownershipOf(row: TokenRow): Ownership[] {
    const owner =
      row.fromOsc &&
      unlessUnreadable(() => ownerBehind(row, this.sealer.open(ACCESS_TOKEN, row, row.sealed)));
    return owner ? [{ id: row.id, grantedAt: row.grantedAt, owner }] : [];
  }
}
