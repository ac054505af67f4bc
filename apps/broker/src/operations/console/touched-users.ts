import type { TracedEvent } from '../../events/audit/audit.repository.js';

/** Past this, a row may come again. None is ever left out. */
const MAX_REMEMBERED = 200_000;

export const TOUCH_COLUMNS = ['app', 'userId', 'erased', 'provider', 'workspace', 'type', 'lastAt'] as const;

/** The latest time that a key did one kind of thing to one connection. */
export type Touch = Pick<TracedEvent, Exclude<(typeof TOUCH_COLUMNS)[number], 'lastAt'>> & { lastAt: Date };

/** Gives a function that takes a key's events, newest first and batch after batch, and keeps the first of each kind. */
export function touchFinder(): (events: TracedEvent[]) => Touch[] {
  const seen = new Set<string>();
  return (events) =>
    events.flatMap(({ app, userId, erased, pseudonym, provider, workspace, type, at }) => {
      const kind = JSON.stringify([app, userId, pseudonym, provider, workspace, type]);
      if ((userId === null && !erased) || seen.has(kind)) return [];
      if (seen.size >= MAX_REMEMBERED) seen.clear();
      seen.add(kind);
      return { app, userId, erased, provider, workspace, type, lastAt: at };
    });
}
