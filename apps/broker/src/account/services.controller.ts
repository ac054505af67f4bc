import { Body, Controller, Get, Post, Query, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { StopsService } from '../callers/stops/stops.service.js';
import { UserKeysService } from '../callers/user-keys/user-keys.service.js';
import type { Notice } from '../oauth/outcomes.js';
import { Notices } from '../oauth/sessions/notices.js';
import { BrowserRoute } from '../server/http/access.js';
import { IDENTIFIER, oneOf, plainText, TextField, TimeField, UUID } from '../server/http/fields.js';
import { NOTHING_HERE } from '../server/http/problem.js';
import { Pages } from '../server/pages/pages.js';
import { AccountService, type Grant } from './account.service.js';
import { ChosenGrant, requireViewer, STALE } from './forms.js';
import { Identification } from './identification.js';
import { ServiceList, type ShownService } from './service-list.js';
import { CurrentViewer, deciderOf, type Viewer, Viewers } from './viewers.js';

class ChosenService extends ChosenGrant {
  @TextField(IDENTIFIER) service!: string;
}

class ShownStop extends ChosenService {
  @TimeField() stoppedAt!: Date;
}

class ChosenJob extends ChosenService {
  @TextField(UUID) job!: string;
}

class ActivityView extends ChosenService {
  @TextField(oneOf(['changes', 'reads']), { optional: true }) show?: string;
  @TextField(plainText(4096), { optional: true }) cursor?: string;
}

const ROWS_PER_PAGE = 50;

function reachInWords([open, ...more]: Grant[]): string {
  if (!open) return 'It can no longer act for you.';
  const others = more.length > 0 ? ` and in ${more.length} more` : '';
  return `It can still act in ${open.name}${others}, where you can stop it too.`;
}

/** What the user can do about one service on their page. */
@Controller('auth/services')
@UseGuards(Viewers)
export class ServicesController {
  constructor(
    private readonly account: AccountService,
    private readonly services: ServiceList,
    private readonly stops: StopsService,
    private readonly userKeys: UserKeysService,
    private readonly identification: Identification,
    private readonly notices: Notices,
    private readonly pages: Pages,
  ) {}

  @Get('activity')
  @BrowserRoute()
  async showActivity(
    @Query() { id, service, show = 'changes', cursor }: ActivityView,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    if (!viewer) {
      const page = `/auth/services/activity?${new URLSearchParams({ id, service, show }).toString()}`;
      return this.identification.sendOff(reply, page, this.identification.lastApp(reply.request));
    }
    const grant = await this.account.find(viewer, id);
    if (!grant) return this.notices.redirectHome(reply, STALE);
    const filter = { service, changes: show === 'changes', cursor, limit: ROWS_PER_PAGE };
    const page = await this.services.activityOf(grant, filter);
    // Anyone can write an address, so the page repeats only a name that it knows.
    if (page.items.length === 0 && !(await this.services.find(viewer, grant, service))) throw NOTHING_HERE;
    this.pages.send(reply, 'account/views/activity', {
      grant,
      service,
      show,
      ...page,
      application: grant.application,
    });
  }

  @Post('stop')
  @BrowserRoute()
  stop(
    @Body() form: ChosenService,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    return this.act(form, reply, viewer, async ({ userId }, { name, deliveredAt }, user) => {
      await this.stops.stop(userId, name, deciderOf(user));
      const { grants } = await this.account.grantsOf(user);
      const reach = reachInWords(await this.services.beyondStop(user, grants, userId, name));
      const caveat = deliveredAt ? ' A token that it already has may go on working.' : '';
      return {
        title: `Stopped ${name}`,
        detail: `${reach} What it has created keeps running.${caveat}`,
        done: true,
      };
    });
  }

  @Post('resume')
  @BrowserRoute()
  resume(
    @Body() form: ShownStop,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    return this.act(form, reply, viewer, async ({ userId }, { name, stop, mayResume }, user) => {
      if (stop && (!mayResume || stop.createdAt.getTime() !== form.stoppedAt.getTime())) return STALE;
      if (stop) await this.stops.resume(userId, name, deciderOf(user));
      return { title: `${name} can act for you again`, detail: 'You can stop it at any time.', done: true };
    });
  }

  @Post('end-job')
  @BrowserRoute()
  endJob(
    @Body() form: ChosenJob,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    return this.act(form, reply, viewer, async ({ userId }, { name }) => {
      // Newer jobs may have pushed it off the list since the page was shown.
      await this.userKeys.revoke(userId, form.job, undefined, name);
      return {
        title: 'That job has ended',
        detail: `${name} can start another, unless you stop it.`,
        done: true,
      };
    });
  }

  /** Only on a service that the viewer's page shows. */
  private async act(
    { id, service: name }: ChosenService,
    reply: FastifyReply,
    signedIn: Viewer | undefined,
    action: (grant: Grant, service: ShownService, viewer: Viewer) => Promise<Notice>,
  ): Promise<void> {
    const viewer = requireViewer(reply.request, signedIn);
    const grant = await this.account.find(viewer, id);
    const service = grant && (await this.services.find(viewer, grant, name));
    this.notices.redirectHome(reply, service ? await action(grant, service, viewer) : STALE);
  }
}
