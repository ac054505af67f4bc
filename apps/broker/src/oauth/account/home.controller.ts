import { Controller, Get, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import type { Session } from '../../callers/sessions/sessions.repository.js';
import { BrowserRoute } from '../../server/http/access.js';
import { Pages } from '../../server/pages/pages.js';
import { CurrentSession, SessionGuard } from '../session.guard.js';
import { AccountService } from './account.service.js';
import { Notices } from './notices.js';

@Controller()
@UseGuards(SessionGuard)
export class HomeController {
  constructor(
    private readonly account: AccountService,
    private readonly notices: Notices,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get()
  @BrowserRoute()
  async show(@Res() reply: FastifyReply, @CurrentSession() session?: Session): Promise<void> {
    this.pages.send(reply, 'oauth/account/home', {
      session,
      ...(session && (await this.account.grantsOf(session))),
      logBegins: new Date(Date.now() - this.settings.auditRetentionDays * 86_400_000),
      notice: this.notices.take(reply),
      signInEnabled: this.settings.signInEnabled,
    });
  }
}
