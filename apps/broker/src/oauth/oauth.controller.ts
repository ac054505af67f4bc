import { Body, Controller, Get, Param, Post, Query, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { OSC } from '#providers';
import { PageSessions } from '../callers/sessions/page-sessions.js';
import { sessionCookieOf, SessionsRepository } from '../callers/sessions/sessions.repository.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { BrowserRoute } from '../server/http/access.js';
import { Cookies } from '../server/http/cookies.js';
import { isUnderAnotherName, publicAddressOf } from '../server/http/public-address.js';
import { BrowserBinding } from './browser-binding.js';
import { callbackFieldsIn } from './callback-fields.js';
import { CallbackService } from './callback.service.js';
import { FlowEnds } from './flow-ends.js';
import { CallbackInput, CallbackParams, LinkParams, SignInQuery } from './oauth.dto.js';
import { OAuthService } from './oauth.service.js';
import { STEP_USED } from './outcomes.js';

const CALLBACK_PATHS = ['callback', 'callback/:provider'];

@ApiTags('Browser')
@Controller('auth')
export class OAuthController {
  constructor(
    private readonly oauth: OAuthService,
    private readonly callbacks: CallbackService,
    private readonly sessions: SessionsRepository,
    private readonly pageSessions: PageSessions,
    private readonly providers: ProviderRegistry,
    private readonly binding: BrowserBinding,
    private readonly cookies: Cookies,
    private readonly ends: FlowEnds,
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
    if (!outcome) return this.ends.showFailure(reply, flow, STEP_USED);
    const { sessionId, pageSessionId } = outcome;
    const cookie = sessionCookieOf(flow.app);
    if (
      sessionId &&
      (await this.sessions.supersede(flow.app, this.cookies.all(request).get(cookie), sessionId))
    )
      this.cookies.set(reply, cookie, sessionId, this.settings.sessionHours * 3600);
    if (pageSessionId) await this.pageSessions.giveToBrowser(reply, pageSessionId);
    if (flow.returnTo) reply.redirect(this.ends.wayBack(reply, flow.returnTo, flow, outcome), 302);
    else await this.ends.showOutcome(reply, flow, outcome);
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
}
