import { All, Controller, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { OSC } from '#providers';
import { SessionCallers } from '../../../callers/sessions/session-callers.js';
import { SESSION_COOKIE } from '../../../callers/sessions/sessions.repository.js';
import { AccessLog } from '../../../events/audit/access-log.js';
import { BrowserRoute } from '../../../server/http/access.js';
import { Cookies } from '../../../server/http/cookies.js';
import { requireExpectedSession } from '../../../server/http/expected-session.js';
import { Problem } from '../../../server/http/problem.js';
import { Relay } from '../relay.js';
import { BROWSER_HEADERS, corsFor, GUARDS, PREFLIGHT, requireBrowserHeaders } from './browser-headers.js';
import { UserLimits } from './user-limits.js';

const MAX_UPLOAD_BYTES = 100 * 2 ** 20;

/** Set on Node's own response, so that they hold for upstream's reply as for the broker's. */
function setHeaders({ raw }: FastifyReply, headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers)) raw.setHeader(name, value);
}

/** Lets a page with no backend call OSC as its own user. The relay judges the call as it does any other. */
@Controller('auth/proxy')
export class BrowserProxyController {
  private readonly limits: Settings['relay'];

  constructor(
    private readonly relay: Relay,
    private readonly callers: SessionCallers,
    private readonly userLimits: UserLimits,
    private readonly cookies: Cookies,
    private readonly accessLog: AccessLog,
    private readonly settings: Settings,
  ) {
    this.limits = {
      ...settings.relay,
      maxUploadBytes: Math.min(settings.relay.maxUploadBytes, MAX_UPLOAD_BYTES),
    };
  }

  @All(':host/:path')
  @BrowserRoute(undefined, { relayed: true, errorPage: false })
  async call(@Res() reply: FastifyReply): Promise<void> {
    const { request } = reply;
    setHeaders(reply, GUARDS);
    const origin = this.allowedOrigin(request.headers.origin);
    setHeaders(reply, corsFor(origin));
    if (request.method === 'OPTIONS') return void reply.headers(PREFLIGHT).status(204).send();
    requireBrowserHeaders(request.headers);

    const caller = await this.callers.authenticate(this.cookies.all(request).get(SESSION_COOKIE), origin);
    const { userId, workspace } = (request.caller = caller);
    requireExpectedSession(request.headers, caller);
    this.userLimits.admit(userId, reply.raw);
    const order = {
      caller,
      connection: { userId, provider: OSC, workspace },
      target: request.raw.relayedTo!,
      headers: BROWSER_HEADERS,
      limits: this.limits,
    };
    try {
      await this.relay.relay(order, reply);
    } catch (error) {
      this.accessLog.callRefused(error, caller, `${request.method} ${request.routeOptions.url}`);
      throw error;
    }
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
}
