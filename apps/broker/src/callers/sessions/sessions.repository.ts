import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, type Rows, type Transaction } from '#database';
import { hashSecret } from '#keyring';
import { OSC } from '#providers';
import { appOf } from '../../server/apps/user-id.js';

export const SESSION_COOKIE = 'session';

/** A browser has one session for each application, so that a sign-in to one ends no other's. */
export function sessionCookieOf(app: string | undefined): string {
  return app === undefined ? SESSION_COOKIE : `${SESSION_COOKIE}_${app}`;
}

/** So a session is found only as its own application's, and by earlier releases only if that is the default one. */
function idHashOf(app: string | undefined, id: string): string {
  return (app === undefined ? '' : `${app}:`) + hashSecret(id);
}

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
      data: [{ ...owner, idHash: idHashOf(appOf(owner.userId), id), expiresAt }],
      skipDuplicates: true,
    });
    return true;
  }

  private async find(app: string | undefined, id: string): Promise<Session | undefined> {
    const where = { idHash: idHashOf(app, id), expiresAt: { gt: await this.database.timeIn() } };
    return (await this.database.prisma.session.findFirst({ where })) ?? undefined;
  }

  async ofBrowser(cookies: Map<string, string>, app: string | undefined): Promise<Session | undefined> {
    const id = cookies.get(sessionCookieOf(app));
    return id ? this.find(app, id) : undefined;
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
  async supersede(app: string | undefined, earlierId: string | undefined, id: string): Promise<boolean> {
    if (!earlierId || earlierId === id) return true;
    if (!(await this.find(app, id))) return false;
    await this.delete({ idHash: idHashOf(app, earlierId) });
    return true;
  }

  async delete({ idHash }: Pick<Session, 'idHash'>): Promise<void> {
    await this.database.prisma.session.deleteMany({ where: { idHash } });
  }
}
