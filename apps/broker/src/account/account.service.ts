import { Injectable } from '@nestjs/common';
import { OSC } from '#providers';
import { AppsService } from '../callers/apps/apps.service.js';
import { Connection, NO_WORKSPACE, toConnection } from '../grants/connections/connection.js';
import { ConnectionsService } from '../grants/connections/connections.service.js';
import { OSC_USER_PREFIX } from '../grants/connections/osc-owner.js';
import {
  type ConnectionRow,
  ConnectionsRepository,
} from '../grants/connections/rules/connections.repository.js';
import { OwnersRepository } from '../grants/connections/rules/owners.repository.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { reaches } from '../oauth/sessions/reach.js';
import { appOf, bareId } from '../server/apps/user-id.js';
import type { Viewer } from './viewers.js';

export interface Grant extends Connection {
  id: string;
  grantedAt: Date;
  /** Keys and sessions from before this do not reach it. */
  notBefore: Date | null;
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

/** The grants that a viewer may see: all that an OSC user has given under any id, or those of a page link's one id. */
@Injectable()
export class AccountService {
  constructor(
    private readonly owners: OwnersRepository,
    private readonly repository: ConnectionsRepository,
    private readonly connections: ConnectionsService,
    private readonly providers: ProviderRegistry,
    private readonly apps: AppsService,
  ) {}

  async grantsOf(viewer: Viewer): Promise<{ grants: Grant[]; someOutOfReach: boolean }> {
    const all = await this.rowsOf(viewer);
    const grants = await Promise.all(
      all.filter((row) => reaches(viewer, row)).map((row) => this.toGrant(row, viewer)),
    );
    return { grants, someOutOfReach: grants.length < all.length };
  }

  /** An id that is not the user's is treated as one that is gone. */
  async find(viewer: Viewer, id: string): Promise<Grant | undefined> {
    const row = (await this.rowsOf(viewer)).find((each) => each.id === id);
    return row && reaches(viewer, row) ? this.toGrant(row, viewer) : undefined;
  }

  async exists(id: string): Promise<boolean> {
    return (await this.repository.remaining([id])).has(id);
  }

  async disconnect({ userId, provider, workspace }: Grant): Promise<void> {
    await this.connections.disconnect(
      { userId, provider, workspace: workspace ?? NO_WORKSPACE },
      { reason: 'user' },
    );
  }

  private rowsOf({ userId, linkedBy }: Viewer): Promise<ConnectionRow[]> {
    return linkedBy ? this.repository.ofUser(userId) : this.owners.grantsOf(userId);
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
      notBefore: row.notBefore,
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
        !session.linkedBy &&
        workspace !== null &&
        bareId(session.userId).startsWith(OSC_USER_PREFIX),
    };
  }
}
