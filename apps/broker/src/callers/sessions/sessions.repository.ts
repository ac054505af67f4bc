import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, type Rows, type Transaction } from '#database';
import { hashSecret } from '#keyring';
import { OSC } from '#providers';

export const SESSION_COOKIE = 'session';

export type Session = Rows.Session;

export type LiveSession = Pick<Session, 'idHash' | 'userId' | 'workspace'> & { issuedAt: number };

@Injectable()
export class SessionsRepository {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  /** False if the connection is gone again, so that no session outlives an erasure. Safe to repeat. */
  async create(
    id: string,
    owner: { userId: string; workspace: string },
    transaction: Transaction,
  ): Promise<boolean> {
    const connections = await transaction.$queryRaw<unknown[]>`
      SELECT 1 FROM connections
      WHERE user_id = ${owner.userId} AND provider = ${OSC} AND workspace = ${owner.workspace} FOR KEY SHARE`;
    if (connections.length === 0) return false;
    const expiresAt = await this.database.timeIn(this.settings.sessionHours * 3_600_000, transaction);
    await transaction.session.createMany({
      data: [{ ...owner, idHash: hashSecret(id), expiresAt }],
      skipDuplicates: true,
    });
    return true;
  }

  async find(id: string): Promise<Session | undefined> {
    const where = { idHash: hashSecret(id), expiresAt: { gt: await this.database.timeIn() } };
    return (await this.database.prisma.session.findFirst({ where })) ?? undefined;
  }

  /** One result per hash, in one statement. */
  async findByHashes(hashes: string[]): Promise<(LiveSession | undefined)[]> {
    const rows = await this.database.selectRows<LiveSession>(
      'sessions',
      `
      SELECT id_hash AS "idHash", user_id AS "userId", workspace,
        coalesce((date_part('epoch', created_at) * 1000)::bigint, 0) AS "issuedAt"
      FROM sessions WHERE id_hash = ANY($1) AND expires_at > now()`,
      [[...new Set(hashes)]],
    );
    const byHash = new Map(rows.map((row) => [row.idHash, row]));
    return hashes.map((hash) => byHash.get(hash));
  }

  /** Ends the browser's earlier session for a new one. False if the new one has itself ended since. */
  async supersede(earlierId: string | undefined, id: string): Promise<boolean> {
    if (!earlierId || earlierId === id) return true;
    if (!(await this.find(id))) return false;
    await this.delete({ idHash: hashSecret(earlierId) });
    return true;
  }

  async delete({ idHash }: Pick<Session, 'idHash'>): Promise<void> {
    await this.database.prisma.session.deleteMany({ where: { idHash } });
  }
}
