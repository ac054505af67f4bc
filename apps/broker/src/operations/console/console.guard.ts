import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { Database } from '#database';
import { secretsMatch } from '#keyring';
import { AppsService } from '../../callers/apps/apps.service.js';
import type { Actor } from '../../events/event.js';
import { requireAppFilter } from '../../server/apps/known-apps.js';
import { APP_NAME } from '../../server/apps/user-id.js';
import { matches } from '../../server/http/fields.js';
import { fieldOf } from '../../server/http/json.js';
import { Problem } from '../../server/http/problem.js';
import { ConsoleSessions } from './console-sessions.js';

export const CONSOLE_ACTOR: Actor = { id: 'admin', name: 'console' };

export type ConsoleRequest = FastifyRequest & { csrf?: string; severalApps?: boolean };

@Injectable()
export class ConsoleGuard implements CanActivate {
  constructor(
    private readonly sessions: ConsoleSessions,
    private readonly apps: AppsService,
    private readonly database: Database,
  ) {}

  canActivate(context: ExecutionContext): true | Promise<true> {
    const request = context.switchToHttp().getRequest<ConsoleRequest>();
    const rule = request.routeOptions.config.access;
    return rule?.audience === 'console' && rule.scope ? this.requireSession(request) : true;
  }

  private async requireSession(request: ConsoleRequest): Promise<true> {
    request.csrf = await this.sessions.csrfTokenOf(request);
    if (!request.csrf) throw new Problem('unauthorized', 'Sign in to the console.');
    const given = (request.body as { csrf?: unknown } | undefined)?.csrf;
    if (request.method === 'POST' && !(typeof given === 'string' && secretsMatch(given, request.csrf))) {
      throw new Problem(
        'forbidden',
        'This form is not from your console session. Reload the page and try again.',
      );
    }
    request.severalApps = await this.apps.any();
    const app = fieldOf(request.query, 'app');
    if (matches(APP_NAME, app)) await requireAppFilter(this.database.prisma, app);
    return true;
  }
}
