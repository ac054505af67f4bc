import { Injectable } from '@nestjs/common';
import { OSC } from '#providers';
import { AppsService } from '../../callers/apps/apps.service.js';
import { predates } from '../../callers/caller.js';
import type { ServiceUse } from '../../events/audit/audit.repository.js';
import { AuditService } from '../../events/audit/audit.service.js';
import { ConnectionStates, type Judgement } from '../../grants/connections/connection-states.js';
import { type Connection, NO_WORKSPACE, toConnection } from '../../grants/connections/connection.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { OSC_USER_PREFIX } from '../../grants/connections/osc-owner.js';
import type { ConnectionRow } from '../../grants/connections/rules/connections.repository.js';
import { OwnersRepository } from '../../grants/connections/rules/owners.repository.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { appOf, bareId } from '../../server/apps/user-id.js';
import type { Viewer } from './viewers.js';

export interface Grant extends Connection {
  id: string;
  grantedAt: Date;
  providerName: string;
  /** What its application is called, unless that is the default one. */
  application?: string;
  /** The application's own id for the user, unless that is the one of their sign-in. */
  knownAs?: string;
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
    private readonly apps: AppsService,
  ) {}

  async grantsOf(
    session: Viewer,
  ): Promise<{ grants: (Grant & Judgement & { uses: ServiceUse[] })[]; someOutOfReach: boolean }> {
    const all = await this.owners.grantsOf(session.userId);
    const rows = all.filter((row) => reaches(session, row));
    const uses = new Map<string, ServiceUse[]>();
    for (const { userId } of rows) if (!uses.has(userId)) uses.set(userId, await this.audit.usesOf(userId));
    const grants = await this.states.of(
      await Promise.all(
        rows.map(async (row) => ({
          ...(await this.toGrant(row, session)),
          uses: usesOfGrant(row, uses.get(row.userId)),
        })),
      ),
    );
    return { grants, someOutOfReach: rows.length < all.length };
  }

  /** An id that is not the user's is treated as one that is gone. */
  async find(session: Viewer, id: string): Promise<Grant | undefined> {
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

  private async toGrant(row: ConnectionRow, session: Viewer): Promise<Grant> {
    const connection = toConnection(row);
    const { userId, provider, workspace, status, renewable, expiresAt } = connection;
    const providerName = this.providers.find(provider)?.definition.displayName ?? provider;
    const knownAs = bareId(userId) === bareId(session.userId) ? undefined : bareId(userId);
    const application = await this.apps.titleOf(appOf(userId));
    const from = application ?? knownAs;
    const needsConsent = status === 'needs_reconnect' || (!renewable && expiresAt !== null);
    return {
      ...connection,
      id: row.id,
      grantedAt: row.grantedAt,
      providerName,
      application,
      knownAs,
      name: `${workspace ?? providerName}${from ? ` from ${from}` : ''}`,
      current: userId === session.userId && provider === OSC && row.workspace === session.workspace,
      needsConsent,
      // Only OSC's token says who consented, and for which workspace.
      reconnectsHere:
        needsConsent &&
        provider === OSC &&
        workspace !== null &&
        bareId(session.userId).startsWith(OSC_USER_PREFIX),
    };
  }
}

/** A session from before a disconnect does not reach the connection that has come after it. */
export function reaches({ createdAt }: Viewer, { notBefore }: ConnectionRow): boolean {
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
