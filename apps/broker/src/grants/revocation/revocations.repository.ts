import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, type Transaction } from '#database';
import { hashSecret, Keyring, SealedColumn } from '#keyring';
import type { Params, RevocableTokens } from '#providers';
import { type ConnectionKey, NO_WORKSPACE, UNNAMED_ACCOUNT } from '../connections/connection.js';
import { EventLog } from '../../events/event-log.js';
import { ProviderRegistry } from '../providers/provider-registry.js';

export const REVOCATION_SECRETS = new SealedColumn('revocations', 'secrets', ['id']);

/** Tokens that the broker will not serve, and so should not leave alive. */
export interface DroppedGrant extends ConnectionKey, RevocableTokens {
  clientId: string | null;
  params?: Params;
  scopes?: string[];
  resource?: string | null;
  /** Of the access token. Null: never. Undefined: unknown. */
  expiresAt?: Date | string | null;
  /** A refresh was sent, and what it issued was not saved. */
  refreshUnanswered?: boolean;
}

/** Callers pass whole rows and leases, of which only these are kept. */
const SEALED_FIELDS = [
  'userId',
  'provider',
  'workspace',
  'clientId',
  'params',
  'scopes',
  'resource',
  'accessToken',
  'refreshToken',
  'expiresAt',
  'refreshUnanswered',
] as const;

export interface DueRevocation {
  id: string;
  provider: string;
  attempts: number;
  /** It has been tried for a day. */
  overdue: boolean;
  /** Throws an UnreadableError if it does not open. */
  open(): DroppedGrant;
}

export interface RevocationOutcome {
  type: 'revocation.completed' | 'revocation.skipped' | 'revocation.failed';
  reason?: string;
  detail?: string;
}

export type Owner = Pick<ConnectionKey, 'userId' | 'provider'>;

function ownerHash({ userId, provider }: Owner): string {
  return hashSecret(`${userId}\0${provider}`);
}

@Injectable()
export class RevocationsRepository {
  /** The providers that are told about a disconnect. For the others no token is kept a moment longer. */
  readonly revoking: string[];

  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
    private readonly events: EventLog,
    providers: ProviderRegistry,
  ) {
    this.revoking = providers.all
      .map(({ definition }) => definition)
      .filter(({ revokeOnDisconnect, endpoints: { revocationEndpoint, tokenEndpoint } }) => {
        const discovered = tokenEndpoint === undefined;
        return revokeOnDisconnect && (discovered || revocationEndpoint !== undefined);
      })
      .map(({ name }) => name);
  }

  /** In the transaction that drops the grant, so that a crash cannot come between the two. */
  async enqueue(grant: DroppedGrant, transaction: Transaction, { erased = false } = {}): Promise<void> {
    const { userId, provider } = grant;
    if (!this.revoking.includes(provider)) return;
    const id = randomUUID();
    const secrets = this.seal(id, grant);
    await transaction.revocation.create({
      data: { id, provider, secrets, ownerHash: ownerHash(grant), userId: erased ? null : userId },
    });
  }

  /** Replaces the tokens of a revocation that is under way, and renews its lease. */
  async save({ id }: DueRevocation, grant: DroppedGrant, leaseMs: number): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE revocations SET secrets = ${this.seal(id, grant)},
        lease_until = now() + ${leaseMs} * interval '1 ms', due_at = now() + ${leaseMs} * interval '1 ms'
      WHERE id = ${id}::uuid`;
  }

  async renewLease({ id, attempts }: DueRevocation, leaseMs: number): Promise<boolean> {
    const renewed = await this.database.prisma.$executeRaw`
      UPDATE revocations
      SET lease_until = now() + ${leaseMs} * interval '1 ms', due_at = now() + ${leaseMs} * interval '1 ms'
      WHERE id = ${id}::uuid AND attempts = ${attempts} AND lease_until IS NOT NULL`;
    return renewed > 0;
  }

  async providersWithDue(providers: string[]): Promise<string[]> {
    const rows = await this.database.prisma.$queryRaw<{ name: string }[]>`
      SELECT name FROM unnest(${providers}::text[]) AS name
      WHERE (SELECT min(due_at) FROM revocations WHERE provider = name) <= now()`;
    return rows.map(({ name }) => name);
  }

  async claimDue(provider: string, count: number, leaseMs: number): Promise<DueRevocation[]> {
    const rows = await this.database.prisma.$queryRaw<(DueRevocation & { secrets: Uint8Array })[]>`
      UPDATE revocations SET attempts = attempts + 1,
        lease_until = now() + ${leaseMs} * interval '1 ms', due_at = now() + ${leaseMs} * interval '1 ms'
      WHERE id = ANY(ARRAY(
        SELECT id FROM revocations
        WHERE provider = ${provider} AND due_at <= now()
        ORDER BY due_at LIMIT ${count} FOR UPDATE SKIP LOCKED))
      RETURNING id, provider, attempts, secrets, created_at < now() - interval '1 day' AS overdue`;
    return rows.map(({ secrets, ...row }) => ({
      ...row,
      open: () => JSON.parse(this.keyring.open(secrets, REVOCATION_SECRETS.context(row.id))) as DroppedGrant,
    }));
  }

  /** Providers that have revocations left from a day ago, though this replica's settings revoke nothing there. */
  async abandonedProviders(): Promise<string[]> {
    const rows = await this.database.prisma.$queryRaw<{ provider: string }[]>`
      SELECT DISTINCT provider FROM revocations
      WHERE provider <> ALL(${this.revoking}) AND created_at < now() - interval '1 day'`;
    return rows.map(({ provider }) => provider);
  }

  /** Keeps an owner's revocations back, later ones too, until the hold is released or `ms` have passed. */
  async hold(owner: Owner, ms: number): Promise<string> {
    const id = randomUUID();
    await this.database.prisma.$executeRaw`
      INSERT INTO revocation_holds (id, owner_hash, expires_at)
      VALUES (${id}::uuid, ${ownerHash(owner)}, now() + ${ms} * interval '1 ms')`;
    return id;
  }

  async release(id: string): Promise<void> {
    await this.database.prisma.revocationHold.deleteMany({ where: { id } });
  }

  /** Asked after a claim, as `isUnderWay` is after a hold, so one of the two always sees the other. */
  async isHeld(owner: Owner): Promise<boolean> {
    const rows = await this.database.prisma.$queryRaw<unknown[]>`
      SELECT 1 FROM revocation_holds WHERE owner_hash = ${ownerHash(owner)} AND expires_at > now()`;
    return rows.length > 0;
  }

  async isUnderWay(owner: Owner): Promise<boolean> {
    const rows = await this.database.prisma.$queryRaw<unknown[]>`
      SELECT 1 FROM revocations WHERE owner_hash = ${ownerHash(owner)} AND lease_until > now()`;
    return rows.length > 0;
  }

  /** One that may be the same account's. A grant at another account's host is not, nor one of another named account. */
  async hasLiveGrant({ userId, provider, workspace, params = {} }: DroppedGrant): Promise<boolean> {
    const rows = await this.database.prisma.$queryRaw<unknown[]>`
      SELECT 1 FROM connections
      WHERE user_id = ${userId} AND provider = ${provider} AND status <> 'needs_reconnect'
        AND (workspace = ${workspace} OR ${workspace} = ANY(${[NO_WORKSPACE, UNNAMED_ACCOUNT]}))
        AND params @> ${JSON.stringify(params)}::jsonb`;
    return rows.length > 0;
  }

  async retryLater({ id }: DueRevocation, pauseMs: number): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE revocations SET lease_until = NULL, due_at = now() + ${pauseMs} * interval '1 ms' WHERE id = ${id}::uuid`;
  }

  /** `owner` is undefined when the row did not open. */
  finish(
    { id, provider }: DueRevocation,
    owner: ConnectionKey | undefined,
    { type, ...detail }: RevocationOutcome,
  ): Promise<void> {
    return this.database.transaction(async (transaction) => {
      const [row] = await transaction.$queryRaw<{ userId: string | null }[]>`
        DELETE FROM revocations WHERE id = ${id}::uuid RETURNING user_id AS "userId"`;
      if (!row) return;
      const event = {
        type,
        provider,
        detail,
        userId: row.userId ?? owner?.userId,
        workspace: owner?.workspace,
      };
      const erased = row.userId === null && owner !== undefined;
      await (erased ? this.events.recordErased(event, transaction) : this.events.record(event, transaction));
    });
  }

  private seal(id: string, grant: DroppedGrant): Uint8Array<ArrayBuffer> {
    const json = JSON.stringify(Object.fromEntries(SEALED_FIELDS.map((name) => [name, grant[name]])));
    return this.keyring.seal(json, REVOCATION_SECRETS.context(id));
  }
}
