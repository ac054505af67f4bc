import { localServer } from './local-server.js';
import { Visitor } from './visitor.js';

/** An API that takes keys, as a bearer or in `X-Api-Key`. Like many, it repeats a key that it refuses. */
export async function startKeyedApi() {
  const keys = new Set();
  const server = await localServer(({ url, headers }) => {
    const key = headers['x-api-key'] ?? headers.authorization?.replace('Bearer ', '');
    if (url.pathname === '/open') return {};
    if (url.pathname === '/down') return { status: 503, body: `No answer for ${key}` };
    if (!keys.has(key)) return { status: 401, body: { error: `Incorrect API key: ${key}` } };
    return url.pathname === '/mcp' ? { status: 405 } : { body: { ok: true } };
  });
  return {
    ...server,
    keys,
    entry: { auth: 'apiKey', displayName: 'Notes', apiOrigins: [server.url], verifyUrl: `${server.url}/me` },
    issue() {
      const key = `sk-${crypto.randomUUID()}`;
      keys.add(key);
      return key;
    },
  };
}

/** Follows a link to its form. `send` posts it, and gives the page that this ends at. */
export async function openKeyForm(link, visitor = new Visitor()) {
  const url = new URL((await visitor.visit(link)).location);
  const state = url.searchParams.get('state');
  const send = async (key, { from = visitor, step = '' } = {}) => {
    const body = new URLSearchParams({ state, key });
    const reply = await from.visit(url.origin + url.pathname + step, { method: 'POST', body });
    const page = reply.location ? await from.visit(reply.location) : reply;
    return { ...page, next: page.headers.get('refresh')?.replace('0; url=', '') };
  };
  return { url: url.href, state, visitor, send };
}
