import { All, Controller, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { RateLimiter, Semaphore } from '#concurrency';
import { Settings } from '#config';
import { OSC } from '#providers';
import { Gatekeeper } from '../../callers/gatekeeper.js';
import { SessionCallers } from '../../callers/sessions/session-callers.js';
import { SESSION_COOKIE } from '../../callers/sessions/sessions.repository.js';
import { BrowserRoute } from '../../server/http/access.js';
import { corsHeaders } from '../../server/http/browser-headers.js';
import { Cookies } from '../../server/http/cookies.js';
import { requireExpectedSession } from '../../server/http/expected-session.js';
import { Problem } from '../../server/http/problem.js';
import { PROXY_ACCESS, ProxyCall } from '../proxy-call.js';
import { Steps } from '../steps.js';
import {
  corsFor,
  GUARDS,
  onlyReturned,
  onlySent,
  PREFLIGHT,
  requireBrowserHeaders,
} from './browser-headers.js';
import { leaveBodyUnread, proxyRequestOf, serve } from './proxy-route.js';

const MAX_UPLOAD_BYTES = 100 * 2 ** 20;
const MAX_CALLS_PER_USER = 20;

/** Set on Node's own response, so that they hold for upstream's reply as for the broker's. */
function setHeaders({ raw }: FastifyReply, headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers)) raw.setHeader(name, value);
}

/** The entrance for a page with no backend, which calls OSC as its own user. */
@Controller('auth/proxy')
export class BrowserController {
  private readonly limits: Settings['proxy'];
  private readonly callsPerMinute = new RateLimiter({ windowMs: 60_000, fixedWindow: true });
  private readonly callsInFlight = new Semaphore(MAX_CALLS_PER_USER);

  constructor(
    private readonly steps: Steps,
    private readonly sessions: SessionCallers,
    private readonly gatekeeper: Gatekeeper,
    private readonly cookies: Cookies,
    private readonly settings: Settings,
  ) {
    const { proxy } = settings;
    this.limits = { ...proxy, maxUploadBytes: Math.min(proxy.maxUploadBytes, MAX_UPLOAD_BYTES) };
  }

  @All(':host/:path')
  @BrowserRoute(undefined, {
    errorPage: 'never',
    // With CORS so early, a page can read a refusal that comes before the handler, such as the limit by address.
    hooks: ({ browserProxy }) => [corsHeaders(browserProxy.origins), leaveBodyUnread],
  })
  async call(@Res() reply: FastifyReply): Promise<void> {
    const { request } = reply;
    setHeaders(reply, GUARDS);
    const origin = this.allowedOrigin(request.headers.origin);
    setHeaders(reply, corsFor(origin));
    if (request.method === 'OPTIONS') return void reply.headers(PREFLIGHT).status(204).send();
    requireBrowserHeaders(request.headers);

    const caller = await this.sessions.authenticate(this.cookies.all(request).get(SESSION_COOKIE), origin);
    const connection = { userId: caller.userId, provider: OSC, workspace: caller.workspace };
    request.caller = caller;
    requireExpectedSession(request.headers, caller);
    await this.gatekeeper.admit(caller, PROXY_ACCESS, caller.userId, () => ({
      provider: OSC,
      workspaceInput: connection,
      userInputs: [connection],
    }));

    const proxied = proxyRequestOf(request.raw, caller, connection, this.limits);
    const call = new ProxyCall({ ...proxied, rawHeaders: onlySent(proxied.rawHeaders) });
    call.onEnd(this.takeShare(caller.userId));
    await serve(this.steps, call, reply, onlyReturned);
  }

  private allowedOrigin(origin = ''): string {
    const { origins } = this.settings.browserProxy;
    if (origins.length === 0)
      throw new Problem(
        'not_found',
        'Pages may not call OSC through this broker: BROWSER_PROXY_ORIGINS is not set.',
      );
    if (origins.includes(origin)) return origin;
    throw new Problem('forbidden', 'The Origin header must be one of BROWSER_PROXY_ORIGINS.');
  }

  /** Any OSC user can sign in, so each gets only a small share of the proxy, however many sessions they have. */
  private takeShare(userId: string): () => void {
    const { callsPerMinute } = this.settings.browserProxy;
    const retryAfterMs = this.callsPerMinute.take(userId, callsPerMinute);
    if (retryAfterMs > 0)
      throw new Problem('rate_limited', `This user has made ${callsPerMinute} calls in a minute.`, {
        retryAfterMs,
      });
    const release = this.callsInFlight.tryAcquire(userId);
    if (release) return release;
    throw new Problem('rate_limited', `This user has ${MAX_CALLS_PER_USER} calls in flight.`);
  }
}
