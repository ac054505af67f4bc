import { randomUUID } from 'node:crypto';
import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { ApiKeysService } from '../../callers/api-keys/api-keys.service.js';
import { JwtCallersService } from '../../callers/jwt/jwt-callers.service.js';
import { SCOPES } from '../../callers/permissions/schema.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { Problem } from '../../server/http/problem.js';
import { ConsolePages, PAGE_SIZE } from './console-pages.js';
import { ById, KeysQuery } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { FORM_LIMITS, inTermsOfForm, keyAskedBy, KeyForm } from './key-form.js';

const SCHEMA = { scopes: SCOPES, limits: FORM_LIMITS };

@Controller('console/api-keys')
export class ConsoleKeysController {
  constructor(
    private readonly apiKeys: ApiKeysService,
    private readonly callers: JwtCallersService,
    private readonly pages: ConsolePages,
  ) {}

  @Get()
  @ConsoleRoute()
  async list(@Query() { app, cursor, callersCursor }: KeysQuery, @Res() reply: FastifyReply): Promise<void> {
    this.pages.send(reply, 'api-keys', {
      ...SCHEMA,
      form: { id: randomUUID() },
      page: await this.apiKeys.list({ app, cursor, limit: PAGE_SIZE }),
      callers: await this.callers.list({ app, cursor: callersCursor, limit: PAGE_SIZE }),
    });
  }

  @Post()
  @ConsoleRoute()
  async create(@Body() form: KeyForm, @Res() reply: FastifyReply): Promise<void> {
    const { id = randomUUID() } = form;
    const repeated = (): void => this.pages.redirect(reply, '/api-keys', { done: 'made-before' });
    if (await this.apiKeys.wasIssued(id)) return repeated();
    try {
      const created = await this.apiKeys.create(keyAskedBy(form), CONSOLE_ACTOR, id);
      this.pages.send(reply, 'new-key', { created });
    } catch (error) {
      if (error instanceof Problem && error.code === 'invalid_request') {
        const data = { ...SCHEMA, form: { ...form, id }, refusal: inTermsOfForm(error.message) };
        return this.pages.send(reply.status(error.status), 'refused-key', data);
      }
      // Two sendings raced, and the other took the id.
      if (await this.apiKeys.wasIssued(id)) return repeated();
      throw error;
    }
  }

  @Post('revoke')
  @ConsoleRoute()
  async revoke(@Body() { id }: ById, @Res() reply: FastifyReply): Promise<void> {
    await this.apiKeys.revoke(id, CONSOLE_ACTOR);
    this.pages.redirect(reply, '/api-keys', { done: 'revoked' });
  }
}
