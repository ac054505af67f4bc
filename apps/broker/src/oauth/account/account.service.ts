import { Injectable } from '@nestjs/common';
import { OSC } from '#providers';
import { predates } from '../../callers/caller.js';
import type { Session } from '../../callers/sessions/sessions.repository.js';
import type { ServiceUse } from '../../events/audit/audit.repository.js';
import { AuditService } from '../../events/audit/audit.service.js';
import { type Connection, NO_WORKSPACE, toConnection } from '../../grants/connections/connection.js';
import { ConnectionStates, type Judgement } from '../../grants/connections/connection-states.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { OSC_USER_PREFIX } from '../../grants/connections/osc-owner.js';
import type { ConnectionRow } from '../../grants/connections/rules/connections.repository.js';
import { OwnersRepository } from '../../grants/connections/rules/owners.repository.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';

export interface Grant extends Connection {
  id: string;
  grantedAt: Date;
  providerName: string;
  /** Tells it from the user's other grants. */
  name: string;
  /** The one that this browser signed in with. */
  current: boolean;
  /** Only a new consent restores it, or keeps it from ending. */
  needsConsent: boolean;
  /** That consent can be given from the user's page. */
  reconnectsHere: boolean;
}

/** Every grant that a signed-in user has given through the broker, under any id. */
@Injectable()
export class AccountService {
  constructor(
    private readonly owners: OwnersRepository,
    private readonly connections: ConnectionsService,
    private readonly states: ConnectionStates,
    private readonly providers: ProviderRegistry,
    private readonly audit: AuditService,
  ) {}

  async grantsOf(
    session: Session,
  ): Promise<{ grants: (Grant & Judgement & { uses: ServiceUse[] })[]; someOutOfReach: boolean }> {
    const all = await this.owners.grantsOf(session.userId);
    const rows = all.filter((row) => reaches(session, row));
    const uses = new Map<string, ServiceUse[]>();
    for (const { userId } of rows) if (!uses.has(userId)) uses.set(userId, await this.audit.usesOf(userId));
    const grants = await this.states.of(
      rows.map((row) => ({ ...this.toGrant(row, session), uses: usesOfGrant(row, uses.get(row.userId)) })),
    );
    return { grants, someOutOfReach: rows.length < all.length };
  }

  /** An id that is not the user's is treated as one that is gone. */
  async find(session: Session, id: string): Promise<Grant | undefined> {
    const row = await this.owned(session.userId, id);
    return row && reaches(session, row) ? this.toGrant(row, session) : undefined;
  }

  async owned(owner: string, id: string): Promise<ConnectionRow | undefined> {
    return (await this.owners.grantsOf(owner)).find((row) => row.id === id);
  }

  async disconnect({ userId, provider, workspace }: Grant): Promise<void> {
    await this.connections.disconnect(
      { userId, provider, workspace: workspace ?? NO_WORKSPACE },
      { reason: 'user' },
    );
  }

  private toGrant(row: ConnectionRow, session: Session): Grant {
    const connection = toConnection(row);
    const { userId, provider, workspace, status, renewable, expiresAt } = connection;
    const providerName = this.providers.find(provider)?.definition.displayName ?? provider;
    const own = userId === session.userId;
    const needsConsent = status === 'needs_reconnect' || (!renewable && expiresAt !== null);
    return {
      ...connection,
      id: row.id,
      grantedAt: row.grantedAt,
      providerName,
      name: `${workspace ?? providerName}${own ? '' : ` from ${userId}`}`,
      current: own && provider === OSC && row.workspace === session.workspace,
      needsConsent,
      // Only OSC's token says who consented, and for which workspace.
      reconnectsHere:
        needsConsent && provider === OSC && workspace !== null && session.userId.startsWith(OSC_USER_PREFIX),
    };
  }
}

/** A session from before a disconnect does not reach the connection that has come after it. */
export function reaches({ createdAt }: Session, { notBefore }: ConnectionRow): boolean {
  return !predates({ issuedAt: createdAt?.getTime() ?? 0 }, notBefore?.getTime() ?? null);
}

/** The audit log also holds the uses of earlier connections under the same name. */
function usesOfGrant(row: ConnectionRow, uses: ServiceUse[] = []): ServiceUse[] {
  const sinceCreated = (at: Date | null): Date | null => (at && at >= row.createdAt ? at : null);
  return uses
    .filter(({ provider, workspace }) => provider === row.provider && (workspace ?? '') === row.workspace)
    .map((use) => ({
      ...use,
      deliveredAt: sinceCreated(use.deliveredAt),
      proxiedAt: sinceCreated(use.proxiedAt),
    }))
    .filter(({ deliveredAt, proxiedAt }) => deliveredAt ?? proxiedAt);
}
