import { type ArgumentsHost, Catch, type ExceptionFilter, HttpException } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { BODY_TOO_LARGE } from '../http/bodies.js';
import { isForLoad, refuseForLoad } from '../http/holding-back.js';
import { problemOf } from '../http/problem-of.js';
import { NOTHING_HERE, Problem, sendProblem } from '../http/problem.js';
import { Background } from '../runtime/background.js';
import { Logger } from '../runtime/logger.js';
import { Pages } from './pages.js';

/** The framework's own messages quote the request, which may hold a token, so only their status is used. */
function frameworkProblem(error: unknown): Problem | undefined {
  const status =
    error instanceof HttpException
      ? error.getStatus()
      : (error as { statusCode?: number } | undefined)?.statusCode;
  if (status === 404) return NOTHING_HERE;
  if (status === 413) return BODY_TOO_LARGE;
  if (status === undefined || status >= 500) return undefined;
  return new Problem(
    'invalid_request',
    'The body must be valid JSON, sent with Content-Type: application/json.',
  );
}

@Catch()
export class ProblemFilter implements ExceptionFilter {
  constructor(
    private readonly pages: Pages,
    private readonly logger: Logger,
    private readonly background: Background,
  ) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    const { request } = reply;
    let problem = frameworkProblem(error) ?? problemOf(error);
    request.server.recordFailure(reply, problem ?? error);
    const rule = request.routeOptions.config.access;
    if (problem && isForLoad(problem) && rule && ['service', 'forward', 'agent'].includes(rule.audience))
      return refuseForLoad(reply, problem);
    if (!problem) {
      this.logger.error({ requestId: request.id, err: error }, 'A request failed.');
      problem = new Problem(
        'internal_error',
        'The broker failed. Its log has the cause under this request id.',
      );
    }
    if (request.caller?.workspace !== undefined) problem = problem.extras.withinWorkspace ?? problem;
    if (problem.code === 'storage_unavailable') this.background.report('request', error);

    const navigating =
      (!rule || (rule.audience === 'browser' && rule.errorPage !== 'never')) &&
      request.headers.accept?.includes('text/html');
    if (rule?.errorPage === true || navigating) return this.pages.sendProblem(reply, problem);
    if (problem.code === 'unauthorized' && rule?.audience === 'service')
      reply.header('www-authenticate', 'Bearer');
    sendProblem(reply, problem);
  }
}
