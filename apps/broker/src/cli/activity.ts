import { setTimeout as sleep } from 'node:timers/promises';
import { isDatabaseOutage } from '#database';
import { ActivityQuery } from '../proxy/activity/activity.dto.js';
import { ActivityService, type TracedActivity } from '../proxy/activity/activity.service.js';
import { Tail } from '../proxy/activity/tail.js';
import { validated } from '../server/http/input.pipe.js';
import { DEFAULT_PAGE_SIZE } from '../server/http/paging.js';
import { Problem } from '../server/http/problem.js';
import { escapeControls } from '../server/runtime/escape-controls.js';
import { tableWithApps } from './callers/columns.js';
import { cell, nextPageNote, type OutputOptions, print, printError } from './output.js';
import { stopSignal } from './stop-signal.js';
import { withServices } from './with-services.js';

interface ActivityOptions extends OutputOptions {
  user?: string;
  key?: string;
  changes?: boolean;
  all?: boolean;
  follow?: boolean;
}

const HEADING = ['TIME', 'USER', 'WORKSPACE', 'SERVICE', 'JOB', 'WHAT'];
const POLL_MS = 500;
const INCOMPLETE =
  "A pseudonym key does not open with ENCRYPTION_KEYS, so some erased users' rows cannot be found by --user.";

function cellsOf(row: TracedActivity, asked?: string): unknown[] {
  const { at, userId, pseudonym, workspace, service, job, summary, decidedBy } = row;
  const user = pseudonym === null ? userId : `${asked ?? pseudonym} (erased)`;
  const what = decidedBy === null ? summary : `${summary} (decided by ${decidedBy})`;
  return [at, user, workspace, service, job?.name ?? job?.id, what];
}

/** A line for each row, since a table would have to know them all first. */
function printLines(rows: TracedActivity[], { json, user }: ActivityOptions): void {
  const lineOf = (row: TracedActivity): string =>
    json ? JSON.stringify(row) : [...cellsOf(row, user), ...(row.app ? [row.app] : [])].map(cell).join('  ');
  if (rows.length > 0) console.log(escapeControls(rows.map(lineOf).join('\n')));
}

async function follow(tail: Tail, options: ActivityOptions): Promise<void> {
  const stopping = new AbortController();
  void stopSignal().then(() => stopping.abort());
  let reachable = true;
  while (!stopping.signal.aborted) {
    try {
      printLines(await tail.next(), options);
      reachable = true;
    } catch (error) {
      if (!isDatabaseOutage(error)) throw error;
      if (reachable) printError('The database cannot be reached. Still trying.');
      reachable = false;
    }
    await sleep(POLL_MS, undefined, stopping).catch(() => undefined);
  }
}

export function listActivity(options: ActivityOptions): Promise<void> {
  const { json, user, key, changes, all, follow: follows, ...rest } = options;
  const query = validated(ActivityQuery, { userId: user, apiKey: key, changes: changes && 'true', ...rest });
  if (follows && (all || query.until || query.cursor))
    throw new Problem('invalid_request', 'Leave out --all, --until and --cursor with --follow.');
  const work = async (activity: ActivityService): Promise<void> => {
    const { complete, ...page } = await activity.trace(all || follows ? { ...query, limit: 1 } : query);
    if (!complete) printError(INCOMPLETE);
    if (follows) return follow(new Tail(activity, query, query.limit ?? DEFAULT_PAGE_SIZE), options);
    if (all) for await (const rows of activity.tracedPages(query)) printLines(rows, options);
    else {
      const rows = page.items.map((row) => cellsOf(row, user));
      print({ json }, page, tableWithApps(HEADING, rows, page.items), nextPageNote(page));
    }
  };
  return withServices((app) => work(app.get(ActivityService)), { onlyReads: true });
}
