import { Body, Controller, Get, Param, Post, Query, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { OSC } from '#providers';
import { StopsService } from '../../callers/stops/stops.service.js';
import { OSC_USER_PREFIX } from '../../grants/connections/osc-owner.js';
import { BrowserBinding } from '../../oauth/browser-binding.js';
import { OAuthService } from '../../oauth/oauth.service.js';
import { Notices } from '../../oauth/sessions/notices.js';
import { ApprovalDecision } from '../../proxy/approvals/approvals.dto.js';
import type { StoredApproval } from '../../proxy/approvals/approvals.repository.js';
import { ApprovalsService } from '../../proxy/approvals/approvals.service.js';
import { MASKED } from '../../proxy/approvals/masking.js';
import { appOf, bareId, withApp } from '../../server/apps/user-id.js';
import { BrowserRoute } from '../../server/http/access.js';
import { IDENTIFIER, oneOf, TextField } from '../../server/http/fields.js';
import { LenientInput } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';
import { Pages } from '../../server/pages/pages.js';
import { AccountService } from '../account.service.js';
import { SIGNED_OUT } from '../forms.js';
import { Identification } from '../identification.js';
import { CurrentViewer, deciderOf, type Viewer, Viewers } from '../viewers.js';

class ApprovalAddress {
  @TextField(IDENTIFIER) id!: string;
}

class SignInChoice extends LenientInput {
  @TextField(oneOf([OSC, 'application'])) with!: string;
}

const pathOf = ({ id }: { id: string }): string => `/auth/approvals/${encodeURIComponent(id)}`;

/** The page on which a user approves or denies one call. */
@Controller('auth/approvals/:id')
@UseGuards(Viewers)
export class ApprovalPageController {
  constructor(
    private readonly approvals: ApprovalsService,
    private readonly stops: StopsService,
    private readonly account: AccountService,
    private readonly identification: Identification,
    private readonly oauth: OAuthService,
    private readonly binding: BrowserBinding,
    private readonly notices: Notices,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get()
  @BrowserRoute()
  async show(
    @Param() { id }: ApprovalAddress,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    const approval = await this.approvals.find(id);
    if (!approval) return this.pages.send(reply.status(404), 'account/approvals/ended', {});
    const app = appOf(approval.userId);
    const common = { path: pathOf(approval), withOsc: this.maySignInWithOsc(approval) };
    const grant = viewer && (await this.account.find(viewer, approval.connectionId));
    if (!grant) {
      const withApplication = (await this.identification.accountUrlOf(app)) !== undefined;
      if (!viewer && (withApplication || common.withOsc))
        return this.identification.sendOff(reply, common.path, app);
      const data = { ...common, withApplication, session: viewer && withApp(viewer) };
      return this.pages.send(reply.status(403), 'account/approvals/not-yours', data);
    }
    this.pages.send(reply, 'account/approvals/approval', {
      ...common,
      approval,
      grant,
      application: grant.application,
      returnTo: viewer.returnTo,
      mayDecide: await this.stops.mayDecide(approval.userId, deciderOf(viewer)),
      masked: MASKED,
      notice: this.notices.take(reply),
    });
  }

  /** An approval never changes, so its id says all that the page showed. Whatever happens, that page then says so. */
  @Post()
  @BrowserRoute()
  async decide(
    @Param() address: ApprovalAddress,
    @Body() { decision }: ApprovalDecision,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    const page = this.settings.publicUrl + pathOf(address);
    // Not a redirect: the page's policy would not let a form lead on to the sign-in.
    if (!viewer) throw new Problem(SIGNED_OUT.code, SIGNED_OUT.message, { retryUrl: page });
    const approval = await this.approvals.find(address.id);
    if (
      approval &&
      (await this.account.find(viewer, approval.connectionId)) &&
      (await this.stops.mayDecide(approval.userId, deciderOf(viewer)))
    ) {
      try {
        await this.approvals.decide(approval.userId, approval.id, decision, deciderOf(viewer));
      } catch (error) {
        if (!(error instanceof Problem) || !['already_decided', 'not_found'].includes(error.code))
          throw error;
        // The second half of a double click has got what it asked for.
        const status = (await this.approvals.find(approval.id))?.status;
        if (status && (status === 'denied') !== (decision === 'deny'))
          this.notices.leave(reply, {
            title: 'Nothing was changed',
            detail: 'This had been decided already.',
          });
      }
    }
    reply.redirect(page, 303);
  }

  /** For a browser that is signed in already, but not as someone who may approve. */
  @Get('sign-in')
  @BrowserRoute()
  async signIn(
    @Param() address: ApprovalAddress,
    @Query() choice: SignInChoice,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const approval = await this.approvals.find(address.id);
    const path = pathOf(address);
    if (!approval) return void reply.redirect(this.settings.publicUrl + path, 302);
    if (choice.with !== OSC) return this.identification.sendOff(reply, path, appOf(approval.userId));
    reply.redirect(await this.oauth.startIdentification(path, this.binding.establish(reply)), 302);
  }

  /** Another provider's grant does not say which OSC user gave it, unless it is stored under their id. */
  private maySignInWithOsc({ provider, userId }: StoredApproval): boolean {
    return this.settings.signInEnabled && (provider === OSC || bareId(userId).startsWith(OSC_USER_PREFIX));
  }
}
