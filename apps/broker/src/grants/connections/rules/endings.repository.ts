import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Transaction } from '#database';
import { hashSecret } from '#keyring';
import { type Caller, predates } from '../../../callers/caller.js';
import { EventLog } from '../../../events/event-log.js';
import { appExists } from '../../../server/apps/known-apps.js';
import { appOf } from '../../../server/apps/user-id.js';
import { matches, UUID } from '../../../server/http/fields.js';
import { Problem } from '../../../server/http/problem.js';
import { type Connection, type ConnectionKey, type ConnectionSelector, NO_WORKSPACE } from '../connection.js';

export type Ending = 'erased' | 'disconnected' | 'key_revoked';

/** When the work that leads to a grant began, on the database's clock, and the callers that it was done for. */
export interface Beginning {
  begunAt: Date;
  callerIds: (string | null)[];
}

/** The work was overtaken, and stores nothing. */
export class EndedError extends Problem {
  constructor(readonly ending: Ending) {
    super(
      ending === 'key_revoked' ? 'unauthorized' : 'not_connected',
      ending === 'key_revoked'
        ? 'The API key that began this was revoked or expired meanwhile, so nothing was stored.'
        : `This user was ${ending} meanwhile, so nothing was stored.`,
    );
  }
}

/** Without a workspace, it stands for all of them. */
function subjectHash({ userId, provider, workspace = NO_WORKSPACE }: ConnectionSelector): string {
  return hashSecret([userId, provider, workspace].join('\0'));
}

/** An erasure, a disconnect and the end of a key each win over all work that began before them. */
@Injectable()
export class EndingsRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
  ) {}

  /** For a look before any work is done. Only `lockAndFind` keeps an ending from coming just after. */
  find(subject: ConnectionSelector, beginning: Beginning): Promise<Ending | undefined> {
    return this.select(subject, beginning, this.database.prisma);
  }

  /** Comes first where a grant is stored. An ending then either shows here, or waits and finds that grant. */
  async lockAndFind(
    subject: ConnectionSelector,
    beginning: Beginning,
    transaction: Transaction,
  ): Promise<Ending | undefined> {
    await lockUntilCommit(transaction, `grants of ${subject.userId}`);
    return this.select(subject, beginning, transaction);
  }

  async markDisconnect(subject: ConnectionSelector, transaction: Transaction): Promise<void> {
    await lockUntilCommit(transaction, `grants of ${subject.userId}`);
    await transaction.$executeRaw`
      INSERT INTO disconnects (subject_hash, at) VALUES (${subjectHash(subject)}, clock_timestamp())
      ON CONFLICT (subject_hash) DO UPDATE SET at = excluded.at`;
  }

  /** Leaves out the user's connections that they have disconnected since the caller's credential was made. */
  async withinReach(caller: Caller, connections: Connection[]): Promise<Connection[]> {
    if (caller.issuedAt === undefined) return connections;
    const rows = await this.database.prisma.$queryRaw<
      (Omit<ConnectionKey, 'userId'> & { notBefore: Date })[]
    >`
      SELECT provider, workspace, not_before AS "notBefore" FROM connections
      WHERE user_id = ${caller.userId} AND not_before IS NOT NULL`;
    const ended = rows.filter(({ notBefore }) => predates(caller, notBefore.getTime()));
    return connections.filter(
      ({ provider, workspace }) =>
        !ended.some((row) => row.provider === provider && row.workspace === (workspace ?? NO_WORKSPACE)),
    );
  }

  private async select(
    subject: ConnectionSelector,
    { begunAt, callerIds }: Beginning,
    db: Transaction,
  ): Promise<Ending | undefined> {
    if (await this.events.erasedSince(subject.userId, begunAt, db)) return 'erased';
    const app = appOf(subject.userId);
    if (app !== undefined && !(await appExists(db, app))) return 'disconnected';
    const hashes = [subject, { ...subject, workspace: undefined }].map(subjectHash);
    const keyIds = [...new Set(callerIds.filter((id) => matches(UUID, id)))];
    const [{ disconnected, liveKeys }] = await db.$queryRaw<[{ disconnected: boolean; liveKeys: number }]>`
      SELECT EXISTS (SELECT FROM disconnects WHERE subject_hash = ANY(${hashes}) AND at > ${begunAt}) AS disconnected,
        (SELECT count(*)::int FROM (
          SELECT FROM api_keys
          WHERE id = ANY(${keyIds}::uuid[]) AND (expires_at IS NULL OR expires_at > clock_timestamp())
          FOR KEY SHARE) live) AS "liveKeys"`;
    if (disconnected) return 'disconnected';
    return liveKeys < keyIds.length ? 'key_revoked' : undefined;
  }
}
