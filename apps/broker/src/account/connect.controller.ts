import { Body, Controller, Post, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { BrowserBinding } from '../oauth/browser-binding.js';
import { Notices } from '../oauth/sessions/notices.js';
import { BrowserRoute } from '../server/http/access.js';
import { Pages } from '../server/pages/pages.js';
import { ConnectOffers, OfferFields } from './connect-offers.js';
import { requireViewer, STALE } from './forms.js';
import { CurrentViewer, type Viewer, Viewers } from './viewers.js';

/** The Connect button that an agent's link leads to. */
@Controller()
@UseGuards(Viewers)
export class ConnectController {
  constructor(
    private readonly offers: ConnectOffers,
    private readonly binding: BrowserBinding,
    private readonly notices: Notices,
    private readonly pages: Pages,
  ) {}

  @Post('auth/grants/connect')
  @BrowserRoute()
  async connect(
    @Body() fields: OfferFields,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    const offer = await this.offers.find(fields, requireViewer(reply.request, viewer));
    if (!offer) return this.notices.redirectHome(reply, STALE);
    const url = await this.offers.start(offer, this.binding.establish(reply));
    // The pages' `form-action 'self'` stops a form's redirects at the broker's own origin.
    this.pages.send(reply.header('refresh', `0; url=${url}`), 'oauth/key-form/leaving', { url });
  }
}
