import { randomUUID } from 'node:crypto';
import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { ApiKey } from '../../callers/api-keys/api-keys.dto.js';
import { ApiKeysService, type RevokedKey } from '../../callers/api-keys/api-keys.service.js';
import { KEY_PREFIX } from '../../callers/authenticator.js';
import { JwtCallersService } from '../../callers/jwt/jwt-callers.service.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { ConsolePages, EXCERPT_SIZE, PAGE_SIZE, type Place } from './console-pages.js';
import { ById, KeysQuery } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { refusalIn, SecretForms, unless } from './forms.js';
import { FORM_LIMITS, FORM_SCOPES, KEY_LABELS, keyAskedBy, KeyForm } from './key-form.js';

@Controller('console/api-keys')
export class ConsoleKeysController {
  private readonly providers: string[];

  constructor(
    private readonly apiKeys: ApiKeysService,
    private readonly callers: JwtCallersService,
    private readonly forms: SecretForms,
    private readonly pages: ConsolePages,
    providers: ProviderRegistry,
  ) {
    this.providers = providers.all.map(({ name }) => name);
  }

  @Get()
  @ConsoleRoute()
  async list(@Query() query: KeysQuery, @Res() reply: FastifyReply): Promise<void> {
    const { app, cursor, callersCursor, revokedCursor } = query;
    this.pages.send(reply, 'api-keys', {
      limits: FORM_LIMITS,
      page: await this.apiKeys.list({ app, cursor, limit: PAGE_SIZE }),
      callers: await this.callers.list({ app, cursor: callersCursor, limit: PAGE_SIZE }),
      revoked: await this.apiKeys.listRevoked({ app, cursor: revokedCursor, limit: EXCERPT_SIZE }),
    });
  }

  @Get('new')
  @ConsoleRoute()
  showForm(@Query() form: KeyForm, @Res() reply: FastifyReply): void {
    // A link may choose the application, but no powers.
    this.sendForm(reply, { app: (form as { app?: string }).app });
  }

  @Post()
  @ConsoleRoute()
  async create(@Body() form: KeyForm, @Res() reply: FastifyReply): Promise<void> {
    const keyOf = (secret: Buffer): string => KEY_PREFIX + secret.toString('base64url');
    try {
      const { made, secret } = await this.forms.makeOnce<ApiKey | RevokedKey>(reply.request, {
        create: (id, bytes) =>
          this.apiKeys.create(keyAskedBy(form, this.providers), CONSOLE_ACTOR, { id, key: keyOf(bytes) }),
        get: (id) => this.apiKeys.get(id),
      });
      const next: Place = ['/api-key', { id: made.id }];
      if (!secret || 'revokedAt' in made)
        return this.pages.redirect(
          reply,
          next,
          'That form made this key earlier, and makes no second one. If you did not copy the key, revoke it and create another.',
        );
      const what = `the key for ${made.name}`;
      this.pages.send(reply, 'secret', {
        title: 'New API key',
        section: 'API keys',
        what,
        secret: keyOf(secret),
        next,
      });
    } catch (error) {
      const refusal = refusalIn(error, KEY_LABELS);
      this.sendForm(reply.status(400), form, refusal);
    }
  }

  @Get('revoke')
  @ConsoleRoute()
  async askToRevoke(@Query() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    const key = await this.apiKeys.get(id);
    if ('revokedAt' in key)
      return this.pages.redirect(reply, ['/api-key', { id }], 'This key is revoked already.');
    this.pages.confirm(reply, {
      title: `Revoke ${key.name}?`,
      section: 'API keys',
      effects: [
        `The key ${id} stops working within a second, and cannot be restored. Other keys of the same name go on.`,
        'Its user keys, connect links and calls in flight end with it.',
        'Tokens that it has been given stay valid until they expire. Its page goes on listing whose they were.',
      ],
      button: 'Revoke the key',
      fields: { id },
      cancel: ['/api-key', { id }],
    });
  }

  @Post('revoke')
  @ConsoleRoute()
  async revoke(@Body() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    const { name } = await this.apiKeys.get(id);
    await unless('not_found', this.apiKeys.revoke(id, CONSOLE_ACTOR));
    this.pages.redirect(reply, ['/api-key', { id }], `Revoked this key of ${name}.`);
  }

  private sendForm(reply: FastifyReply, form: object, refusal?: string): void {
    const choices = { providers: this.providers };
    this.pages.send(reply, 'key-form', {
      scopes: FORM_SCOPES,
      limits: FORM_LIMITS,
      choices,
      form,
      refusal,
      nonce: randomUUID(),
    });
  }
}
