import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { StopsService } from '../../callers/stops/stops.service.js';
import { UserKeysService } from '../../callers/user-keys/user-keys.service.js';
import { ConnectionsService } from '../../grants/connections/connections.service.js';
import { ActivityService } from '../../proxy/activity/activity.service.js';
import { ApprovalsService } from '../../proxy/approvals/approvals.service.js';
import { qualifiedId, withApp } from '../../server/apps/user-id.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { UserReports } from '../users/user-reports.js';
import { ConsolePages, EXCERPT_SIZE, PAGE_SIZE, type Place } from './console-pages.js';
import { OneUser, UserSearch, UsersJob, UsersService } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { FORM_LIMITS } from './key-form.js';
import { CHANGED_MEANWHILE, digestOf, nameOfConnection, nameOfUser } from './shown.js';

const BY_OPERATOR = { actor: CONSOLE_ACTOR };

const idOf = ({ app, userId }: OneUser): string => qualifiedId(app, userId);
const pageOf = ({ app, userId }: OneUser): Place => ['/user', { app, userId }];
const jobOf = ({ name, service }: UsersJob): string =>
  name ? `the job ${name} of ${service}` : `a job of ${service}`;

/** One user's whole story, and what an operator can do about it. */
@Controller('console/user')
export class ConsoleUsersController {
  constructor(
    private readonly reports: UserReports,
    private readonly connections: ConnectionsService,
    private readonly stops: StopsService,
    private readonly userKeys: UserKeysService,
    private readonly activity: ActivityService,
    private readonly approvals: ApprovalsService,
    private readonly pages: ConsolePages,
  ) {}

  @Get()
  @ConsoleRoute()
  async show(@Query() { app, userId, cursor }: UserSearch, @Res() reply: FastifyReply): Promise<void> {
    if (userId === undefined) return this.pages.send(reply, 'user');
    const id = qualifiedId(app, userId);
    const report = await this.reports.of(id, { searching: false });
    const search = report.connections.length === 0 && userId.trim();
    const found = search ? await this.connections.list({ app, search }, { limit: EXCERPT_SIZE }) : undefined;
    this.pages.send(reply, 'user', {
      report,
      found: found && { ...found, items: found.items.map(withApp) },
      stops: await this.stops.of(id),
      jobs: await this.userKeys.list(id, { cursor, limit: PAGE_SIZE }),
      calls: (await this.activity.listAll({ app, userId, limit: EXCERPT_SIZE })).items,
      approvals: await this.approvals.listAll({ app, userId, limit: EXCERPT_SIZE }),
      limits: FORM_LIMITS,
    });
  }

  @Get('erase')
  @ConsoleRoute()
  async askToErase(@Query() query: OneUser, @Res() reply: FastifyReply): Promise<void> {
    const connections = await this.connections.ofUser(idOf(query));
    const grants = connections.map(nameOfConnection).join(', ');
    this.pages.confirm(reply, {
      title: `Erase ${nameOfUser(query)}?`,
      section: 'Users',
      effects: [
        grants
          ? `These grants are deleted, and revoked where the provider allows it: ${grants}.`
          : 'Nothing is connected under this id.',
        "The user's sessions, links and job keys end. Their stops stay in force.",
        'Their id becomes a pseudonym in the audit log and in activity. This cannot be undone.',
        'Nothing at a provider is deleted, so instances go on running and costing.',
      ],
      button: 'Erase the user',
      fields: { app: query.app, userId: query.userId, shown: digestOf(connections) },
      cancel: pageOf(query),
    });
  }

  @Post('erase')
  @ConsoleRoute()
  async erase(@Body() form: OneUser, @Res() reply: FastifyReply): Promise<void> {
    const connections = await this.connections.ofUser(idOf(form));
    if (connections.length > 0 && digestOf(connections) !== form.shown)
      return this.pages.redirect(reply, pageOf(form), CHANGED_MEANWHILE);
    await this.connections.eraseUser(idOf(form), CONSOLE_ACTOR);
    this.pages.redirect(reply, ['/user'], `Erased ${nameOfUser(form)}.`);
  }

  @Get('stop')
  @ConsoleRoute()
  askToStop(@Query() query: UsersService, @Res() reply: FastifyReply): void {
    this.pages.confirm(reply, {
      title: `Stop ${query.service} for ${nameOfUser(query)}?`,
      section: 'Users',
      effects: [
        'Every key of this name is refused for this user within a second, and its calls in flight end.',
        'Other services and other users go on. A token that it holds stays valid until it expires.',
        'The user sees the stop on their page, and can lift it.',
      ],
      button: 'Stop the service',
      fields: query,
      cancel: pageOf(query),
    });
  }

  @Post('stop')
  @ConsoleRoute()
  async stop(@Body() form: UsersService, @Res() reply: FastifyReply): Promise<void> {
    await this.stops.stop(idOf(form), form.service, BY_OPERATOR);
    this.pages.redirect(reply, pageOf(form), `Stopped ${form.service} for this user.`);
  }

  @Get('resume')
  @ConsoleRoute()
  askToResume(@Query() query: UsersService, @Res() reply: FastifyReply): void {
    this.pages.confirm(reply, {
      title: `Let ${query.service} act for ${nameOfUser(query)} again?`,
      section: 'Users',
      effects: [
        'The user may have made this stop, so lift it only if they ask you to.',
        'The audit log records that an operator did.',
      ],
      button: 'Lift the stop',
      fields: query,
      cancel: pageOf(query),
    });
  }

  @Post('resume')
  @ConsoleRoute()
  async resume(@Body() form: UsersService, @Res() reply: FastifyReply): Promise<void> {
    await this.stops.resume(idOf(form), form.service, BY_OPERATOR);
    this.pages.redirect(reply, pageOf(form), `Lifted this user's stop of ${form.service}.`);
  }

  @Get('end-job')
  @ConsoleRoute()
  askToEndJob(@Query() query: UsersJob, @Res() reply: FastifyReply): void {
    this.pages.confirm(reply, {
      title: `End ${jobOf(query)}?`,
      section: 'Users',
      effects: [
        `Its key for ${nameOfUser(query)} stops working within a second, and its calls in flight end.`,
        'The service can mint another, unless you stop it.',
      ],
      button: 'End the job',
      fields: query,
      cancel: pageOf(query),
    });
  }

  @Post('end-job')
  @ConsoleRoute()
  async endJob(@Body() form: UsersJob, @Res() reply: FastifyReply): Promise<void> {
    await this.userKeys.revoke(idOf(form), form.id, CONSOLE_ACTOR, form.service);
    this.pages.redirect(reply, pageOf(form), `Ended ${jobOf(form)}.`);
  }
}
