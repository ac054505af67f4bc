// RFC 7240 §4.3. A preference is a wish: one that is malformed is ignored, and one that is too long is cut.
import type { HeaderMap } from '../transport/headers.js';

export const MAX_WAIT_SECONDS = 120;

const PREFERENCE = /(?:"(?:[^"\\]|\\.)*"|[^,])+/g;
const WAIT = /^wait\s*=\s*("?)(\d+)\1\s*(;|$)/i;

/** The seconds that the caller will wait. They are meant for the broker, so they are taken out of the headers. */
export function takeWait(headers: HeaderMap): number | undefined {
  const preferences = (String(headers.prefer ?? '').match(PREFERENCE) ?? []).map((each) => each.trim());
  const [, , seconds] = preferences.map((each) => WAIT.exec(each)).find(Boolean) ?? [];
  if (seconds === undefined) return undefined;
  headers.prefer = preferences.filter((each) => !WAIT.test(each)).join(', ') || undefined;
  return Number(seconds);
}
