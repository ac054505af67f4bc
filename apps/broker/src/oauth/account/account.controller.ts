import { Body, Controller, Get, Post, Query, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { Keyring } from '#keyring';
import { AppsService } from '../../callers/apps/apps.service.js';
import { appOf, bareId, DEFAULT_APP, withApp } from '../../server/apps/user-id.js';
import { BrowserRoute } from '../../server/http/access.js';
import { plainText, TextField, UUID } from '../../server/http/fields.js';
import { FormInput } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';
import { Pages } from '../../server/pages/pages.js';
import { BrowserBinding } from '../browser-binding.js';
import { OAuthService } from '../oauth.service.js';
import { type Notice, SIGNED_OUT_NOTICE } from '../outcomes.js';
import { ReturnUrls } from '../return-urls.js';
import { openJson, sealJson } from '../sealed-json.js';
import { AccountService } from './account.service.js';
import { Notices } from './notices.js';
import { formField, requireShownSession } from './shown-session.js';
import { CurrentViewer, type Viewer, Viewers } from './viewers.js';

class ChosenGrant extends FormInput {
  @TextField(UUID) id!: string;
}

class ConfirmedGrant extends ChosenGrant {
  @TextField(plainText(8192), { optional: true }) shown?: string;
}

/** What the confirmation showed. It outlasts the grant and the session, so a form that is sent twice gets a true answer. */
interface ShownGrant {
  owner: string;
  name: string;
  grantedAt: number;
}

const SIGNED_OUT = new Problem(
  'unauthorized',
  'Your session has ended, so nothing was changed. Sign in again.',
);

const STALE: Notice = {
  title: 'Nothing was changed',
  detail:
    'That page was out of date: the connection has been disconnected or replaced, or someone else has signed in. This is how things stand now.',
};

function disconnected(name: string, signedOut: boolean): Notice {
  const detail = `The tokens that were kept here are deleted.${signedOut ? ' You are signed out.' : ''}`;
  return { title: `Disconnected ${name}`, detail, done: true };
}

const contextOf = (id: string): string => `shown-grant:${id}`;

/** The user's own page, and what they can do with one of the grants on it. */
@Controller()
@UseGuards(Viewers)
export class AccountController {
  constructor(
    private readonly account: AccountService,
    private readonly oauth: OAuthService,
    private readonly viewers: Viewers,
    private readonly returnUrls: ReturnUrls,
    private readonly apps: AppsService,
    private readonly binding: BrowserBinding,
    private readonly notices: Notices,
    private readonly keyring: Keyring,

    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get()
  @BrowserRoute()
  async show(@Res() reply: FastifyReply, @CurrentViewer() session?: Viewer): Promise<void> {
    this.pages.send(reply, 'oauth/account/home', {
      session: session && withApp(session),
      severalApps: await this.apps.any(),
      ...(session && (await this.account.grantsOf(session))),
      logBegins: new Date(Date.now() - this.settings.auditRetentionDays * 86_400_000),
      notice: this.notices.take(reply),
      signInEnabled: this.settings.signInEnabled,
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

  @Get('auth/grants/disconnect')
  @BrowserRoute()
  async askToDisconnect(
    @Query() { id }: ChosenGrant,
    @Res() reply: FastifyReply,
    @CurrentViewer() session?: Viewer,
  ): Promise<void> {
    if (!session) throw SIGNED_OUT;
    const grant = await this.account.find(session, id);
    if (!grant) return this.notices.redirectHome(reply, STALE);
    const shown: ShownGrant = {
      owner: session.userId,
      name: grant.name,
      grantedAt: grant.grantedAt.getTime(),
    };
    this.pages.send(reply, 'oauth/account/disconnect', {
      session: withApp(session),
      application: grant.application,
      grant,
      shown: sealJson(this.keyring, shown, contextOf(id)),
    });
  }

  @Post('auth/grants/disconnect')
  @BrowserRoute()
  async disconnect(
    @Body() { id, shown: sealed }: ConfirmedGrant,
    @Res() reply: FastifyReply,
    @CurrentViewer() session?: Viewer,
  ): Promise<void> {
    const shown = openJson<ShownGrant>(this.keyring, sealed, contextOf(id));
    if (session) requireShownSession(reply.request, session);
    const grant = session && (await this.account.find(session, id));
    if (!grant && shown && !(await this.account.owned(shown.owner, id)))
      return this.notices.redirectHome(reply, disconnected(shown.name, !session));
    if (!session) throw SIGNED_OUT;
    if (!grant || (shown && shown.grantedAt !== grant.grantedAt.getTime()))
      return this.notices.redirectHome(reply, STALE);
    await this.account.disconnect(grant);
    if (grant.current) await this.viewers.signOut(reply);
    this.notices.redirectHome(reply, disconnected(grant.name, grant.current));
  }
}
