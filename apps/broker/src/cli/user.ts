import type { Failure } from '../operations/users/failures.js';
import { type UserReport, UserReports } from '../operations/users/user-reports.js';
import { relativeTime } from '../server/pages/times.js';
import { actorOf, historyTable } from './audit.js';
import { tableOf } from './callers/columns.js';
import { storedIdOf } from './named-user.js';
import { cell, type OutputOptions, print } from './output.js';
import { withServices } from './with-services.js';

function when(at: Date | null): string | null {
  return at && `${relativeTime(at)} (${cell(at)})`;
}

function placeOf(...parts: (string | null)[]): string {
  return parts.filter(Boolean).join(' / ');
}

/** A line, with further ones indented below it. */
function entry(...lines: (string | null)[]): string {
  return lines.filter(Boolean).map(cell).join('\n  ');
}

function describeConnection(connection: UserReport['connections'][number]): string {
  const { provider, workspace, state, summary, cure, lastError, expiresAt } = connection;
  return entry(
    `${placeOf(provider, workspace)}: ${state}`,
    [summary, cure].join(' ').trim(),
    lastError && `Last error ${when(lastError.at)}: ${lastError.code}. ${lastError.detail}`,
    `Token expiry: ${when(expiresAt) ?? 'never'}`,
  );
}

function describeFailure(failure: Failure): string {
  const { caller, subject, code, lastAt, records, route, provider, workspace, serviceId, requestId } =
    failure;
  const asked = placeOf(provider, workspace, serviceId);
  return entry(
    `${actorOf({ apiKeyName: caller, detail: { subject } })} got ${code} ${when(lastAt)}${records > 1 ? `, ${records} records` : ''}`,
    [route, asked && `for ${asked}`, requestId && `request ${requestId}`].filter(Boolean).join(', '),
    failure.advice,
  );
}

function section(title: string, body: string, empty: string): string {
  return `${title}\n${(body || empty).replace(/^/gm, '  ')}`;
}

function describe({ userId, app, suggestions, connections, failures, uses, history }: UserReport): string {
  const actors = tableOf(uses, [
    ['CALLER', (use) => use.service],
    ['CONNECTION', (use) => placeOf(use.provider, use.workspace)],
    ['GIVEN A TOKEN', (use) => when(use.deliveredAt)],
    ['THROUGH THE PROXY', (use) => when(use.proxiedAt)],
  ]);
  return [
    entry(
      `User ${userId}${app ? ` of ${app}` : ''}`,
      suggestions.length > 0 ? `Did you mean ${suggestions.join(' or ')}?` : null,
    ),
    section(
      'Connections',
      connections.map(describeConnection).join('\n'),
      'Nothing is connected under this id.',
    ),
    section('Failed calls', failures.map(describeFailure).join('\n'), 'None is recorded.'),
    section('Who acted for this user', uses.length > 0 ? actors : '', 'Nobody is recorded.'),
    section('Latest events', history.length > 0 ? historyTable(history) : '', 'None is recorded.'),
  ].join('\n\n');
}

export function showUser(id: string, options: OutputOptions & { app?: string }): Promise<void> {
  return withServices(async (app) => {
    const report = await app.get(UserReports).of(await storedIdOf(app, id, options.app));
    print(options, report, describe(report));
  });
}
