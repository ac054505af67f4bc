// A browser has one session for all its tabs, and another tab may have replaced the one that a page shows.
import type { IncomingHttpHeaders } from 'node:http';
import { unescape } from 'node:querystring';
import { Problem } from './problem.js';

export const EXPECTED_SESSION_HEADERS = ['broker-expected-user', 'broker-expected-workspace'] as const;

const SESSION_CHANGED = new Problem(
  'session_changed',
  'This browser is now signed in as another user, or in another workspace, so nothing was done. Read the session again.',
);

/** Refuses a request that names, percent-encoded, another user or workspace than the session's. */
export function requireExpectedSession(
  headers: IncomingHttpHeaders,
  { userId, workspace }: { userId?: string; workspace?: string },
): void {
  const differs = (name: string, actual?: string): boolean =>
    headers[name] !== undefined && unescape(String(headers[name])) !== actual;
  const [user, place] = EXPECTED_SESSION_HEADERS;
  if (differs(user, userId) || differs(place, workspace)) throw SESSION_CHANGED;
}
