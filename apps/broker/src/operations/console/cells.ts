// What the console's templates fill their tables with. Each gives HTML, by way of a template that escapes its text.
import { ENTRY_ID_PREFIX } from '../../events/event.js';
import { matches, UUID } from '../../server/http/fields.js';

type Include = (view: string, data: object) => string;

export function cellsWith(include: Include): Record<string, (...values: never[]) => string> {
  const view = (name: string, data: object): string => include(`/operations/console/views/${name}`, data);
  const text = (value?: string | number | null): string => view('pieces', { text: value ?? '–' });
  const to = (path: string, query: object, label: string | null): string =>
    view('link', { path, query, label });
  const ofApp = (name?: string | null): string => view('of-app', { name });
  return {
    text,
    to,
    ofApp,
    unbroken: (name: string) => view('unbroken', { text: name }),
    when: (at?: Date | null, otherwise = '–') =>
      at ? include('/server/pages/views/time', { at }) : text(otherwise),
    facts: (facts: [label: string, value: unknown][], inline = false) => view('facts', { facts, inline }),
    user: ({ app, userId }: { app: string | null; userId: string | null }) =>
      (userId === null ? text() : to('/user', { app, userId }, userId)) + ofApp(app),
    /** An operator and a page's origin have no page of their own, only events. */
    caller(id: string | null, name: string | null) {
      if (name === null) return text();
      const hasPage = id?.startsWith(ENTRY_ID_PREFIX) || matches(UUID, id);
      return hasPage ? to('/api-key', { id }, name) : to('/audit', { apiKey: name }, name);
    },
    /** Leads to a page that asks first. */
    ask: (path: string, query: object, label: string) => view('link', { path, query, label, asks: true }),
    post: (path: string, fields: object, label: string) => view('button', { path, fields, label }),
  };
}
