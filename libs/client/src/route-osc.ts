import { baseUrl } from './settings.js';

/**
 * For development and tests: sends this process's calls to `*.osaas.io` to a sandbox instead, paths unchanged.
 * It wraps the global `fetch`, because the OSC SDK has fixed hosts. Returns a function that undoes this.
 */
export function routeOscTo(sandboxUrl: string): () => void {
  const sandbox = baseUrl('sandboxUrl', sandboxUrl);
  const original = globalThis.fetch;
  globalThis.fetch = async (input, init) => {
    const url = new URL(input instanceof Request ? input.url : input);
    if (!/(^|\.)osaas\.io\.?$/.test(url.hostname)) return original(input, init);
    const target = sandbox + url.pathname + url.search;
    const moved = input instanceof Request ? new Request(target, input) : target;
    if (!url.hostname.endsWith('.sandbox.osaas.io')) return original(moved, init);
    // An instance is known by its host alone.
    const headers = new Headers(init?.headers ?? (input instanceof Request ? input.headers : undefined));
    headers.set('x-sandbox-host', url.host);
    return original(moved, { ...init, headers });
  };
  return () => {
    globalThis.fetch = original;
  };
}
