import { Body, Controller, Get, Param, Post, Query, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { OSC } from '#providers';
import { AppsService } from '../callers/apps/apps.service.js';
import { PAGE_COOKIE, PAGE_SESSION_MS } from '../callers/sessions/page-sessions.js';
import { sessionCookieOf, SessionsRepository } from '../callers/sessions/sessions.repository.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { BrowserRoute } from '../server/http/access.js';
import { Cookies } from '../server/http/cookies.js';
import { isUnderAnotherName, publicAddressOf } from '../server/http/public-address.js';
import { Pages } from '../server/pages/pages.js';
import { Notices } from './account/notices.js';
import { BrowserBinding } from './browser-binding.js';
import { callbackFieldsIn } from './callback-fields.js';
import { CallbackService } from './callback.service.js';
import type { Flow, Outcome } from './flows.repository.js';
import { CallbackInput, CallbackParams, LinkParams, SignInQuery } from './oauth.dto.js';
import { OAuthService } from './oauth.service.js';
import { explainOutcome, type Notice, RECONNECTED, STEP_USED } from './outcomes.js';
import { isHome, withOutcome } from './return-url.js';

const CALLBACK_PATHS = ['callback', 'callback/:provider'];

@ApiTags('Browser')
@Controller('auth')
export class OAuthController {
  constructor(
    private readonly oauth: OAuthService,
    private readonly callbacks: CallbackService,
    private readonly sessions: SessionsRepository,
    private readonly providers: ProviderRegistry,
    private readonly apps: AppsService,
    private readonly binding: BrowserBinding,
    private readonly notices: Notices,
    private readonly cookies: Cookies,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get('signin')
  @BrowserRoute("Redirect to OSC's consent page")
  async signIn(@Query() query: SignInQuery, @Res() reply: FastifyReply): Promise<void> {
    if (this.sentToPublicUrl(reply)) return;
    reply.redirect(await this.oauth.startSignIn(query, this.binding.establish(reply)), 302);
  }

  @Get('identify')
  @BrowserRoute()
  async identify(@Res() reply: FastifyReply): Promise<void> {
    if (this.sentToPublicUrl(reply)) return;
    reply.redirect(await this.oauth.startIdentification('/', this.binding.establish(reply)), 302);
  }

  @Get('connect/:linkId')
  @BrowserRoute("Start a connect link's flow")
  async connect(@Param() { linkId }: LinkParams, @Res() reply: FastifyReply): Promise<void> {
    if (this.sentToPublicUrl(reply)) return;
    reply.redirect(await this.oauth.startLink(linkId, this.binding.establish(reply)), 302);
  }

  @Get(CALLBACK_PATHS)
  @BrowserRoute()
  async callback(
    @Param() { provider = OSC }: CallbackParams,
    @Query() input: CallbackInput,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { request } = reply;
    const bindings = this.binding.presented(request);
    const { flow, outcome } = await this.callbacks.handle(provider, input, bindings, request.query);
    if (!outcome) return this.showFailure(reply, flow, STEP_USED);
    const { sessionId, pageSessionId } = outcome;
    const cookie = sessionCookieOf(flow.app);
    if (
      sessionId &&
      (await this.sessions.supersede(flow.app, this.cookies.all(request).get(cookie), sessionId))
    )
      this.cookies.set(reply, cookie, sessionId, this.settings.sessionHours * 3600);
    if (pageSessionId) this.cookies.set(reply, PAGE_COOKIE, pageSessionId, PAGE_SESSION_MS / 1000);
    if (flow.returnTo) this.sendBack(reply, flow.returnTo, flow, outcome);
    else await this.showOutcome(reply, flow, outcome);
  }

  /** A cross-site POST comes without the Lax cookie, which the GET that it is turned into will have. */
  @Post(CALLBACK_PATHS)
  @BrowserRoute()
  postedCallback(
    @Param() { provider = OSC }: CallbackParams,
    @Query() query: CallbackInput,
    @Body() body: CallbackInput,
    @Res() reply: FastifyReply,
  ): void {
    const from = this.providers.get(provider);
    const kept = {
      ...callbackFieldsIn(from, reply.request.query),
      ...callbackFieldsIn(from, reply.request.body),
    };
    const parameters = new URLSearchParams({ ...kept, ...query, ...body } as Record<string, string>);
    reply.redirect(`${from.redirectUri}?${parameters.toString()}`, 303);
  }

  private sentToPublicUrl(reply: FastifyReply): boolean {
    const { request } = reply;
    const address = isUnderAnotherName(request, this.settings) && publicAddressOf(request, this.settings);
    if (address) reply.redirect(address, 302);
    return Boolean(address);
  }

  private sendBack(
    reply: FastifyReply,
    returnTo: string,
    { link, nonceHash, reconnect }: Flow,
    { ticket, error, description }: Outcome,
  ): void {
    const notice = error ? explainOutcome(error, description) : reconnect && RECONNECTED;
    if (notice && isHome(returnTo, this.settings)) this.notices.leave(reply, notice);
    // Where the flow gives no ticket, a parameter of that name is the application's own.
    reply.redirect(withOutcome(returnTo, { ...((link || nonceHash) && { ticket }), error }), 302);
  }

  private async showOutcome(
    reply: FastifyReply,
    flow: Flow,
    { ticket, error = '', description }: Outcome,
  ): Promise<void> {
    if (!ticket) return this.showFailure(reply, flow, explainOutcome(error, description));
    const { displayName } = this.providers.get(flow.provider).definition;
    this.pages.send(reply, 'oauth/links/ticket', {
      ticket,
      tool: flow.link?.requestedBy,
      displayName,
      spent: flow.stage === 'redeemed',
      application: await this.apps.titleOf(flow.app),
    });
  }

  private async showFailure(reply: FastifyReply, flow: Flow, notice: Notice): Promise<void> {
    const retry = await this.callbacks.restartUrl(flow);
    // Only the application can begin a flow that has a nonce, or make a new link.
    const atApplication = retry !== undefined && URL.canParse(retry);
    const advice = atApplication
      ? 'To start again, go back to the application.'
      : flow.link && !retry && `To start again, ask ${flow.link.requestedBy} for a new link.`;
    const retryLabel = atApplication ? 'Go to the application' : 'Start again';
    this.pages.send(reply.status(400), 'server/pages/views/problem', {
      ...notice,
      advice,
      retry,
      retryLabel,
      application: await this.apps.titleOf(flow.app),
    });
  }
}
