import type { INestApplicationContext } from '@nestjs/common';
import { Database } from '#database';
import { OSC } from '#providers';
import { AuditService } from '../events/audit/audit.service.js';
import { ConnectionStates, type Judgement } from '../grants/connections/connection-states.js';
import type { Connection, ConnectionSelector } from '../grants/connections/connection.js';
import { ConnectionsQuery } from '../grants/connections/connections.dto.js';
import { ConnectionsService } from '../grants/connections/connections.service.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { ManualRefresh } from '../grants/refresh/manual-refresh.js';
import { Revoker } from '../grants/revocation/revoker.js';
import { adoptSealingKey } from '../operations/encryption/key-check.js';
import { AppFilterField, requireAppFilter } from '../server/apps/known-apps.js';
import { withApp } from '../server/apps/user-id.js';
import { validated } from '../server/http/input.pipe.js';
import { Problem } from '../server/http/problem.js';
import { TokensService } from '../tokens/tokens.service.js';
import { historyTable } from './audit.js';
import { tableWithApps } from './callers/columns.js';
import { storedIdOf } from './named-user.js';
import { nextPageNote, type OutputOptions, print, table } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

export interface SelectorOptions extends OutputOptions {
  app?: string;
  provider?: string;
  workspace?: string;
  minValidity?: number;
}

class ListQuery extends ConnectionsQuery {
  @AppFilterField() app?: string;
}

export type ListOptions = OutputOptions & { search?: string; failing?: boolean };

async function selectorOf(
  services: INestApplicationContext,
  userId: string,
  { app, provider = OSC, workspace }: SelectorOptions,
): Promise<ConnectionSelector> {
  return { userId: await storedIdOf(services, userId, app), provider, workspace };
}

function describe({ lastError, state, ...connection }: Connection & Judgement): string {
  return table([
    ...Object.entries({ ...connection, status: state }),
    ['lastError', lastError && `${lastError.code}: ${lastError.detail}`],
  ]);
}

export function listConnections({ json, search, failing, ...given }: ListOptions): Promise<void> {
  const query = validated(ListQuery, given);
  return withServices(async (app) => {
    await requireAppFilter(app.get(Database).prisma, query.app);
    const page = await app.get(ConnectionsService).list({ ...query, search, failing }, query);
    const items = (await app.get(ConnectionStates).of(page.items)).map(withApp);
    const rows = items.map((c) => [
      c.userId,
      c.provider,
      c.workspace,
      c.state,
      c.expiresAt,
      c.lastError?.code,
    ]);
    const text = tableWithApps(
      ['USER', 'PROVIDER', 'WORKSPACE', 'STATUS', 'EXPIRES', 'LAST ERROR'],
      rows,
      items,
    );
    print({ json }, { ...page, items }, text, nextPageNote(page));
  });
}

export function showConnection(userId: string, options: SelectorOptions): Promise<void> {
  return withServices(async (app) => {
    const selector = await selectorOf(app, userId, options);
    const connection = withApp(
      await app.get(ConnectionStates).ofOne(await app.get(ConnectionsService).get(selector)),
    );
    const { items: history } = await app
      .get(AuditService)
      .list({ ...selector, workspace: connection.workspace ?? '', limit: 20 });
    print(options, { ...connection, history }, `${describe(connection)}\n\n${historyTable(history)}`);
  });
}

export function refreshConnection(userId: string, options: SelectorOptions): Promise<void> {
  return withServices(async (app, runtime) => {
    await adoptSealingKey(runtime);
    const refreshed = await app.get(ManualRefresh).refresh(await selectorOf(app, userId, options));
    const connection = withApp(await app.get(ConnectionStates).ofOne(refreshed));
    const { status, lastError } = connection;
    if (!lastError) return print(options, connection, describe(connection));
    const codes = {
      active: 'provider_unavailable',
      suspended: 'workspace_suspended',
      needs_reconnect: 'reconnect_required',
    } as const;
    throw new Problem(codes[status], `The refresh failed. ${lastError.detail}`);
  });
}

export function disconnect(userId: string, options: SelectorOptions): Promise<void> {
  return withServices(async (app, runtime) => {
    const [connections, selector] = [app.get(ConnectionsService), await selectorOf(app, userId, options)];
    // Unlike the API's, this fails when there is none: a person is more likely to mistype than to repeat.
    const { provider, workspace } = await connections.get(selector);
    const revoker = app.get(Revoker);
    // The tokens wait for their revocation sealed anew.
    if (revoker.revokesAt(provider)) await adoptSealingKey(runtime);
    await connections.disconnect(selector, { actor: CLI_ACTOR, reason: 'operator' });
    if (revoker.revokesAt(provider)) await revoker.attemptDue(provider);
    print(
      options,
      { userId, provider, workspace, disconnected: true },
      `Disconnected ${userId} from ${workspace ?? provider}.`,
    );
  });
}

export function printToken(userId: string, options: SelectorOptions): Promise<void> {
  return withServices(async (app, runtime) => {
    const selector = await selectorOf(app, userId, options);
    app.get(ProviderRegistry).get(selector.provider);
    // Getting a valid token may mean refreshing, and so sealing.
    await adoptSealingKey(runtime);
    const tokens = app.get(TokensService);
    const token = tokens.handOver(await tokens.valid(CLI_ACTOR, selector, options.minValidity), CLI_ACTOR);
    print(options, { ...token, userId }, token.accessToken);
  });
}
