// The two ways in, as flows for the handlers.
import type { BrokerClient } from '../broker-client.js';
import { NonceCookie } from '../nonce-cookie.js';
import { BrowserFlow, type HandledRequest, loggedIn, runHook } from './browser-flow.js';
import type { ConnectHandlerOptions, SignInHandlerOptions } from './options.js';

/** Otherwise a missing hook would show only after a user has consented. */
function requireHooks<Options>(options: Options, names: (keyof Options & string)[]): void {
  const missing = names.find((name) => typeof options[name] !== 'function');
  if (missing) throw new TypeError(`${missing} must be a function.`);
}

export function signInFlow<Request extends HandledRequest, Reply>(
  broker: BrokerClient,
  options: SignInHandlerOptions<Request, Reply>,
): BrowserFlow<Request, Reply> {
  requireHooks(options, ['userId', 'onSignIn', 'onSignOut']);
  const { returnTo } = options;
  const nonces = new NonceCookie(returnTo);
  const signIn = broker.signIn({ returnTo });
  return new BrowserFlow(broker, options, {
    async begin({ headers }) {
      // Asked each time, so that a bad key or an outage shows before the user consents.
      const publicUrl = await broker.getPublicUrl({ returnTo });
      const { nonce, cookie } = nonces.establish(headers);
      const query = new URLSearchParams({ return_to: returnTo, nonce });
      return { url: `${publicUrl}/auth/signin?${query.toString()}`, cookie };
    },
    async finish(request, reply) {
      await runHook(reply, options.onSignIn(await signIn.finish(request), request, reply));
    },
  });
}

export function connectFlow<Request extends HandledRequest, Reply>(
  broker: BrokerClient,
  options: ConnectHandlerOptions<Request, Reply>,
): BrowserFlow<Request, Reply> {
  requireHooks(options, ['userId']);
  const { returnTo, provider, scopes, params } = options;
  const connect = broker.connect({ returnTo, provider, scopes, params });
  return new BrowserFlow(broker, options, {
    begin: async (request) => connect.begin(request, await loggedIn(options, request)),
    async finish(request, reply) {
      const connection = await connect.finish(request, await loggedIn(options, request));
      await runHook(reply, options.onConnect?.(connection, request, reply));
    },
  });
}
