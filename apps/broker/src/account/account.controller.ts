import { Controller, Get, Post, Query, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { AppsService } from '../callers/apps/apps.service.js';
import { ConnectionStates } from '../grants/connections/connection-states.js';
import { BrowserBinding } from '../oauth/browser-binding.js';
import { OAuthService } from '../oauth/oauth.service.js';
import { SIGNED_OUT_NOTICE } from '../oauth/outcomes.js';
import { ReturnUrls } from '../oauth/return-urls.js';
import { Notices } from '../oauth/sessions/notices.js';
import { formField, requireShownSession } from '../oauth/sessions/shown-session.js';
import { ApprovalsService } from '../proxy/approvals/approvals.service.js';
import { appOf, bareId, DEFAULT_APP, withApp } from '../server/apps/user-id.js';
import { BrowserRoute } from '../server/http/access.js';
import { IDENTIFIER, TextField } from '../server/http/fields.js';
import { Pages } from '../server/pages/pages.js';
import { DAY_MS } from '../server/runtime/durations.js';
import { AccountService } from './account.service.js';
import { connectedNotice, ConnectOffers, isTakenUp, NOT_YOURS, OfferFields } from './connect-offers.js';
import { ChosenGrant, SIGNED_OUT, STALE } from './forms.js';
import { Identification } from './identification.js';
import { ServiceList } from './service-list.js';
import { CurrentViewer, type Viewer, Viewers } from './viewers.js';

class HomeQuery extends OfferFields {
  /** The browser is back from connecting what was offered. */
  @TextField(IDENTIFIER, { optional: true }) ticket?: string;
}

/** The user's own page. */
@Controller()
@UseGuards(Viewers)
export class AccountController {
  constructor(
    private readonly account: AccountService,
    private readonly services: ServiceList,
    private readonly approvals: ApprovalsService,
    private readonly states: ConnectionStates,
    private readonly identification: Identification,
    private readonly oauth: OAuthService,
    private readonly viewers: Viewers,
    private readonly returnUrls: ReturnUrls,
    private readonly apps: AppsService,
    private readonly binding: BrowserBinding,
    private readonly notices: Notices,
    private readonly offers: ConnectOffers,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get()
  @BrowserRoute()
  async show(
    @Query() query: HomeQuery,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    const { request } = reply;
    const { signInEnabled, auditRetentionDays } = this.settings;
    const notice = this.notices.take(reply);
    const common = { notice, signInEnabled, severalApps: await this.apps.any() };
    if (!viewer) {
      const app = query.connect ? query.app : (query.app ?? this.identification.lastApp(request));
      const accountUrl = await this.identification.accountUrlOf(app);
      if ((accountUrl || query.connect) && !notice)
        return this.identification.sendOff(reply, `/${/\?.*/.exec(request.url)?.[0] ?? ''}`, app);
      return this.pages.send(reply, 'account/views/welcome', { ...common, accountUrl });
    }
    const offer = await this.offers.find(query, viewer);
    if (offer && query.ticket) {
      const outcome = await this.offers.finish(offer, query.ticket, this.binding.presented(request));
      this.notices.leave(reply, outcome);
      return void reply.redirect(outcome.done ? `${this.settings.publicUrl}/` : offer.url, 303);
    }
    const { grants, someOutOfReach } = await this.account.grantsOf(viewer);
    const takenUp = offer && isTakenUp(offer, grants);
    this.pages.send(reply, 'account/views/home', {
      ...common,
      ...(query.connect && !offer && { notice: NOT_YOURS }),
      ...(takenUp ? { notice: connectedNotice(offer) } : { offer }),
      session: withApp(viewer),
      grants: await this.services.addTo(await this.states.of(grants), viewer),
      approvals: await this.approvals.pendingAt(grants.map(({ id }) => id)),
      someOutOfReach,
      logBegins: new Date(Date.now() - auditRetentionDays * DAY_MS),
    });
  }

  @Post('auth/leave')
  @BrowserRoute()
  async signOut(@Res() reply: FastifyReply, @CurrentViewer() viewer?: Viewer): Promise<void> {
    const { request } = reply;
    // The question after a sign-out link shows one application's session, which need not be the newest.
    const app = formField(request, 'app');
    const session = (await this.viewers.sessionsOf(request)).find(
      ({ userId }) => (appOf(userId) ?? DEFAULT_APP) === app,
    );
    const shown = app ? session : viewer;
    if (shown) requireShownSession(request, shown);
    if (session) await this.viewers.end(reply, session);
    else if (!app) await this.viewers.signOut(reply);
    const returnUrl = await this.returnUrls.wayBack(formField(request, 'return_to'));
    this.notices.redirectHome(reply, { ...SIGNED_OUT_NOTICE, returnUrl });
  }

  @Get('auth/grants/reconnect')
  @BrowserRoute()
  async reconnect(
    @Query() { id }: ChosenGrant,
    @Res() reply: FastifyReply,
    @CurrentViewer() session?: Viewer,
  ): Promise<void> {
    if (!session) throw SIGNED_OUT;
    const grant = await this.account.find(session, id);
    if (!grant?.reconnectsHere) return this.notices.redirectHome(reply, STALE);
    const target = { id, owner: bareId(session.userId) };
    reply.redirect(await this.oauth.startReconnect(target, this.binding.establish(reply)), 302);
  }
}
