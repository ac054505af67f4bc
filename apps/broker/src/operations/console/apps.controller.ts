import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { hashSecret } from '#keyring';
import { type App, AppChanges, NewApp } from '../../callers/apps/apps.dto.js';
import { AppsService } from '../../callers/apps/apps.service.js';
import { APP_NAME } from '../../server/apps/user-id.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { TextField } from '../../server/http/fields.js';
import { FormInput, validated } from '../../server/http/input.pipe.js';
import { Problem } from '../../server/http/problem.js';
import { ConsolePages, PAGE_SIZE, type Place } from './console-pages.js';
import { CursorQuery } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';
import { AS_TYPED, isFresh, refusalIn, unless } from './forms.js';

class ByName extends FormInput {
  @TextField(APP_NAME) name!: string;
}

class AppForm extends FormInput {
  @TextField(AS_TYPED, { optional: true }) name?: string;
  @TextField(AS_TYPED, { optional: true }) displayName?: string;
  @TextField(AS_TYPED, { optional: true }) returnOrigins?: string;
  @TextField(AS_TYPED, { optional: true }) accountUrl?: string;
  /** A digest of what the page showed, so that an old tab does not undo another's change. */
  @TextField(AS_TYPED, { optional: true }) shown?: string;
}

const LABELS = {
  name: 'The name',
  displayName: 'The display name',
  returnOrigins: 'The list of origins',
  accountUrl: 'The account address',
};

const pageOf = (name: string): Place => ['/app', { name }];

/** A blank field removes its value. */
function changesIn({ displayName, returnOrigins = '', accountUrl }: AppForm): AppChanges {
  return {
    displayName: displayName?.trim() || null,
    returnOrigins: returnOrigins.split(/[\s,]+/).filter(Boolean),
    accountUrl: accountUrl?.trim() || null,
  };
}

/** The same for a form and for what it is stored as. */
function digestOf({ displayName, returnOrigins, accountUrl }: AppChanges): string {
  const normal = (url: string): string => URL.parse(url)?.href ?? url;
  const origins = [...new Set(returnOrigins?.map(normal))].sort();
  return hashSecret(JSON.stringify([displayName, origins, accountUrl && normal(accountUrl)]));
}

function formOf(app: App): object {
  return { ...app, returnOrigins: app.returnOrigins.join('\n'), shown: digestOf(app) };
}

@Controller('console')
export class ConsoleAppsController {
  constructor(
    private readonly apps: AppsService,
    private readonly pages: ConsolePages,
  ) {}

  @Get('apps')
  @ConsoleRoute()
  async list(@Query() { cursor }: CursorQuery, @Res() reply: FastifyReply): Promise<void> {
    this.pages.send(reply, 'apps', { page: await this.apps.list({ cursor, limit: PAGE_SIZE }) });
  }

  @Get('apps/new')
  @ConsoleRoute()
  showForm(@Res() reply: FastifyReply): void {
    this.pages.send(reply, 'app', { form: {} });
  }

  @Post('apps')
  @ConsoleRoute()
  async create(@Body() form: AppForm, @Res() reply: FastifyReply): Promise<void> {
    const name = form.name?.trim() ?? '';
    try {
      const asked = validated(NewApp, { name, ...changesIn(form) });
      await this.apps.create(asked, CONSOLE_ACTOR).catch(async (error: unknown) => {
        // The name may have been taken by the first half of a double click.
        const twin = await unless('not_found', this.apps.get(name));
        if (!twin || !isFresh(twin) || digestOf(twin) !== digestOf(asked)) throw error;
      });
      this.pages.redirect(reply, pageOf(name), `Created ${name}. Give it an API key next.`);
    } catch (error) {
      const refusal = refusalIn(error, LABELS);
      this.pages.send(reply.status(400), 'app', { form, refusal });
    }
  }

  @Get('app')
  @ConsoleRoute()
  async show(@Query() { name }: ByName, @Res() reply: FastifyReply): Promise<void> {
    const stored = await this.apps.get(name);
    this.pages.send(reply, 'app', { stored, form: formOf(stored) });
  }

  @Post('app')
  @ConsoleRoute()
  async update(@Body() form: AppForm, @Res() reply: FastifyReply): Promise<void> {
    const { name } = validated(ByName, form);
    const stored = await this.apps.get(name);
    const changes = changesIn(form);
    const isSaved = digestOf(stored) === digestOf(changes);
    if (!isSaved && digestOf(stored) !== form.shown)
      return this.pages.redirect(
        reply,
        pageOf(name),
        'Nothing was saved, because it has changed since that page was shown.',
      );
    try {
      if (!isSaved) await this.apps.update(name, validated(AppChanges, changes), CONSOLE_ACTOR);
      this.pages.redirect(reply, pageOf(name), `Saved ${name}.`);
    } catch (error) {
      const refusal = refusalIn(error, LABELS);
      this.pages.send(reply.status(400), 'app', { stored, form, refusal });
    }
  }

  @Get('apps/delete')
  @ConsoleRoute()
  async askToDelete(@Query() { name }: ByName, @Res() reply: FastifyReply): Promise<void> {
    await this.apps.get(name);
    this.pages.confirm(reply, {
      title: `Delete ${name}?`,
      section: 'Applications',
      effects: [
        'Its name can never be used again. Its origins are freed, and its history stays in the logs.',
        'This is refused while it has connections, keys, callers or webhooks.',
      ],
      button: 'Delete the application',
      fields: { name },
      cancel: pageOf(name),
    });
  }

  @Post('apps/delete')
  @ConsoleRoute()
  async delete(@Body() { name }: ByName, @Res() reply: FastifyReply): Promise<void> {
    try {
      await unless('not_found', this.apps.delete(name, CONSOLE_ACTOR));
      this.pages.redirect(reply, ['/apps'], `Deleted ${name}.`);
    } catch (error) {
      if (!(error instanceof Problem && error.code === 'app_in_use')) throw error;
      this.pages.redirect(reply, pageOf(name), `Nothing was deleted: ${error.message}`);
    }
  }
}
