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
    return original(input instanceof Request ? new Request(target, input) : target, init);
  };
  return () => {
    globalThis.fetch = original;
  };
}
