import { Controller, Delete, Get, HttpCode, Param, Query } from '@nestjs/common';
import { ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { UserParams } from '../../callers/user.dto.js';
import { AccessLog } from '../../events/audit/access-log.js';
import { DEFAULT_APP } from '../../server/apps/user-id.js';
import { ApiPageOf, type Page } from '../../server/http/paging.js';
import { ProviderRegistry } from '../providers/provider-registry.js';
import { Connection } from './connection.js';
import {
  ConnectionsQuery,
  UserConnectionsQuery,
  UserProviderParams,
  WorkspaceInput,
} from './connections.dto.js';
import { ConnectionsService } from './connections.service.js';
import { EndingsRepository } from './rules/endings.repository.js';

@ApiTags('Connections')
@Controller('v1')
export class ConnectionsController {
  constructor(
    private readonly connections: ConnectionsService,
    private readonly endings: EndingsRepository,
    private readonly providers: ProviderRegistry,
    private readonly accessLog: AccessLog,
  ) {}

  @Get('connections')
  @ServiceRoute({
    summary: 'List all connections',
    scope: 'connections:read',
    limitedBy: { provider: 'listed' },
  })
  @ApiPageOf(Connection)
  listAll(@CurrentCaller() caller: Caller, @Query() query: ConnectionsQuery): Promise<Page<Connection>> {
    return this.list(caller, query);
  }

  @Get('users/:userId/connections')
  @ServiceRoute({
    summary: "List a user's connections",
    scope: 'connections:read',
    limitedBy: { provider: 'listed', user: 'named' },
  })
  @ApiPageOf(Connection)
  listOfUser(
    @CurrentCaller() caller: Caller,
    @Param() { userId }: UserParams,
    @Query() query: UserConnectionsQuery,
  ): Promise<Page<Connection>> {
    return this.list(caller, query, userId);
  }

  @Delete('users/:userId/connections/:provider')
  @HttpCode(204)
  @ServiceRoute({
    summary: 'Disconnect',
    scope: 'connections:link',
    limitedBy: { provider: 'named', user: 'named' },
  })
  @ApiNoContentResponse({ description: 'Also when there was no such connection.' })
  async disconnect(
    @CurrentCaller() caller: Caller,
    @Param() { userId, provider }: UserProviderParams,
    @Query() { workspace }: WorkspaceInput,
  ): Promise<void> {
    const cause = { actor: caller, reason: 'api' };
    // Grants outlive their provider's removal and stay deletable, but a mistyped name must not pass for a disconnect.
    if (!(await this.connections.disconnect({ userId, provider, workspace }, cause)))
      this.providers.get(provider);
  }

  @Delete('users/:userId')
  @HttpCode(204)
  @ServiceRoute({
    summary: "Erase a user's connections, sessions and flows, and their id from the audit log",
    scope: 'connections:write',
    limitedBy: { provider: 'every', user: 'named' },
  })
  @ApiNoContentResponse()
  erase(@CurrentCaller() caller: Caller, @Param() { userId }: UserParams): Promise<void> {
    return this.connections.eraseUser(userId, caller);
  }

  private async list(
    caller: Caller,
    query: UserConnectionsQuery,
    userId?: string,
  ): Promise<Page<Connection>> {
    const { provider, workspace, status } = query;
    const filter = {
      app: caller.app ?? DEFAULT_APP,
      userId,
      provider,
      workspace,
      status,
      providers: caller.providers,
    };
    const begunAt = performance.now();
    const page = await this.connections.list(filter, query);
    if (page.items.length > 0) this.accessLog.listed(caller, userId, { begunAt });
    return { ...page, items: await this.endings.withinReach(caller, page.items) };
  }
}
