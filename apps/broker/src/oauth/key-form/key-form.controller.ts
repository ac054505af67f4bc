import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { MAX_KEY_LENGTH } from '#providers';
import { AppsService } from '../../callers/apps/apps.service.js';
import { BrowserRoute } from '../../server/http/access.js';
import { Pages } from '../../server/pages/pages.js';
import { BrowserBinding } from '../browser-binding.js';
import { FlowEnds } from '../flow-ends.js';
import type { Notice } from '../outcomes.js';
import { KeyForm, KeyFormQuery } from './key-form.dto.js';
import { type KeyFault, type KeyFlow, KeyFormService } from './key-form.service.js';
import { keyFormUrl } from './key-request.js';

const FAULTS = new Map<string | undefined, string>([
  [
    'malformed',
    `That is not a key. A key is one line of at most ${MAX_KEY_LENGTH} plain letters, digits and signs.`,
  ],
  ['refused', 'That key was refused. Check that you copied all of it, and that it has not been revoked.'],
  ['unchecked', 'The key could not be tried just now, so it was not kept. Paste it again in a moment.'],
  ['too_many', 'That was too many tries. Wait a minute, then paste the key again.'],
] satisfies [KeyFault, string][]);

const FORM_USED: Notice = {
  title: 'This form is used',
  detail: 'A key was given already, and the form takes no other.',
  code: 'invalid_state',
};

/** Each POST is answered by a redirect, so that Back and Reload never send a key again. */
@Controller('auth/key')
export class KeyFormController {
  constructor(
    private readonly forms: KeyFormService,
    private readonly binding: BrowserBinding,
    private readonly ends: FlowEnds,
    private readonly apps: AppsService,
    private readonly pages: Pages,
    private readonly settings: Settings,
  ) {}

  @Get()
  @BrowserRoute()
  async show(@Query() { state, error }: KeyFormQuery, @Res() reply: FastifyReply): Promise<void> {
    const { flow, provider } = await this.find(reply, state);
    const open = flow.stage === 'started' || flow.outcome?.error === 'access_denied';
    if (!open || flow.link?.completed) return this.ends.showFailure(reply, flow, FORM_USED);
    const { displayName, apiOrigins, gitOrigin = [] } = provider.definition;
    this.pages.send(reply, 'oauth/key-form/form', {
      state,
      displayName,
      hosts: [...new Set(apiOrigins.concat(gitOrigin))].map((origin) => origin.replace('https://', '')),
      tool: flow.link?.requestedBy,
      fault: FAULTS.get(error),
      application: await this.apps.titleOf(flow.app),
    });
  }

  @Post()
  @BrowserRoute()
  async submit(@Body() { state, key = '' }: KeyForm, @Res() reply: FastifyReply): Promise<void> {
    this.goOn(reply, state, await this.forms.submit(await this.find(reply, state), key));
  }

  @Post('cancel')
  @BrowserRoute()
  async cancel(@Body() { state }: KeyFormQuery, @Res() reply: FastifyReply): Promise<void> {
    this.goOn(reply, state, await this.forms.cancel(await this.find(reply, state)));
  }

  @Get('done')
  @BrowserRoute()
  async finish(@Query() { state }: KeyFormQuery, @Res() reply: FastifyReply): Promise<void> {
    const { flow } = await this.find(reply, state);
    const { outcome, returnTo } = flow;
    if (!outcome) return void reply.redirect(keyFormUrl(this.settings, { state }), 303);
    if (!returnTo) return this.ends.showOutcome(reply, flow, outcome);
    // The pages' `form-action 'self'` stops a form's redirects at the broker's own origin.
    const url = this.ends.wayBack(reply, returnTo, flow, outcome);
    this.pages.send(reply.header('refresh', `0; url=${url}`), 'oauth/key-form/leaving', { url });
  }

  private find({ request }: FastifyReply, state: string): Promise<KeyFlow> {
    return this.forms.find(state, this.binding.presented(request));
  }

  private goOn(reply: FastifyReply, state: string, error?: KeyFault): void {
    reply.redirect(
      error ? keyFormUrl(this.settings, { state, error }) : keyFormUrl(this.settings, { state }, '/done'),
      303,
    );
  }
}
