import { segment, userPath, workspaceHeader } from '../paths.js';
import type { Transport } from '../transport.js';
import type { ProxyOptions } from '../types.js';
import { checkApprovalOptions, sendWithApproval } from './approval-wait.js';
import { type FetchInput, type Hop, readOutgoing } from './outgoing.js';
import { asFrom, fetchFailed, hopAfter, isRedirect, MAX_REDIRECTS } from './redirects.js';

/** A `Request` passes an abort on only while it is alive, so each lives as long as its reply's body. */
const inputs = new WeakMap<object, FetchInput>();

/** A standard `fetch` that calls a provider's API as one user, through the broker. */
export function createProxyFetch(transport: Transport, userId: string, options: ProxyOptions): typeof fetch {
  const { provider = 'osc', workspace = null } = options;
  const prefix = userPath(userId, `/proxy/${segment('provider', provider)}/`);
  const inWorkspace = workspace === null ? null : workspaceHeader(workspace);
  checkApprovalOptions(options);

  function relay(
    { url, method, headers: own, body }: Hop,
    init: RequestInit,
    login?: string,
  ): Promise<Response> {
    const headers = new Headers(own);
    if (inWorkspace !== null) headers.set('broker-workspace', inWorkspace);
    // The broker gives it only to one of the workspace's instances.
    if (login && provider === 'osc') headers.set('broker-upstream-authorization', login);
    return transport.relay(prefix + url.host + url.pathname, url.search, { ...init, method, headers, body });
  }

  function throughBroker(hop: Hop, init: RequestInit, login?: string): Promise<Response> {
    return sendWithApproval(hop, (attempt) => relay(attempt, init, login), options, init.signal);
  }

  function directly({ url, ...request }: Hop, init: RequestInit): Promise<Response> {
    return fetch(url, { ...init, ...request });
  }

  return async (input, given) => {
    const { first, redirect, login, init } = await readOutgoing(input, given ?? {});
    // Only with both of these does `fetch` keep no copy of a body that it streams.
    const mode: RequestInit = redirect === 'error' ? { redirect, window: null } : { redirect: 'manual' };
    let hop = first;
    let send = throughBroker;
    for (let redirects = 0; ; redirects++) {
      const response = await send(hop, { ...init, ...mode }, login);
      if (redirect === 'manual' || !isRedirect(response)) {
        if (response.body) inputs.set(response.body, input);
        return asFrom(response, hop.url.href, redirects > 0);
      }
      await response.body?.cancel().catch(() => undefined);
      if (redirects === MAX_REDIRECTS) throw fetchFailed('redirect count exceeded');
      hop = hopAfter(hop, response);
      // For good: a stranger's redirect back to the API must not be made as the user.
      if (hop.url.host !== first.url.host) send = directly;
    }
  };
}
