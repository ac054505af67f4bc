import { AuditEvent, AuditQuery } from '../events/audit/audit.dto.js';
import type { TracedEvent } from '../events/audit/audit.repository.js';
import { AuditService } from '../events/audit/audit.service.js';
import { validated } from '../server/http/input.pipe.js';
import { tableWithApps } from './callers/columns.js';
import { nextPageNote, type OutputOptions, print, table } from './output.js';
import { withServices } from './with-services.js';

type AuditOptions = OutputOptions & { user?: string; key?: string };

const INCOMPLETE =
  "A pseudonym key does not open with ENCRYPTION_KEYS, so some erased users' events cannot be found by --user.";

/** Many workloads may share one entry of the callers file, and the JWT's subject tells them apart. */
export function actorOf({
  apiKeyName,
  detail: { subject },
}: Pick<AuditEvent, 'apiKeyName' | 'detail'>): string | null {
  return typeof subject === 'string' ? `${apiKeyName} (${subject})` : apiKeyName;
}

export function historyTable(events: AuditEvent[]): string {
  const rows = events.map((e) => [e.at, e.type, actorOf(e), e.detail.code ?? e.detail.reason]);
  return table([['TIME', 'EVENT', 'API KEY', 'REASON'], ...rows]);
}

function rowOf(event: TracedEvent, asked?: string): unknown[] {
  const { at, type, userId, erased, pseudonym, provider, workspace, tokenId, detail } = event;
  const user = erased ? `${asked ?? pseudonym} (erased)` : userId;
  const details = Object.entries(detail)
    .filter(([name]) => name !== 'subject')
    .map(([name, value]) => `${name}: ${String(value)}`);
  return [at, type, user, provider, workspace, actorOf(event), tokenId, details.join('; ')];
}

export function listEvents({ json, user, key, ...rest }: AuditOptions): Promise<void> {
  const query = validated(AuditQuery, { userId: user, apiKey: key, ...rest });
  return withServices(async (app) => {
    const { complete, ...page } = await app.get(AuditService).trace(query);
    if (!complete) console.error(INCOMPLETE);
    const heading = ['TIME', 'EVENT', 'USER', 'PROVIDER', 'WORKSPACE', 'API KEY', 'TOKEN', 'DETAIL'];
    const rows = page.items.map((event) => rowOf(event, user));
    print({ json }, page, tableWithApps(heading, rows, page.items), nextPageNote(page));
  });
}
