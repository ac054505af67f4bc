import { Injectable } from '@nestjs/common';
import { plainWebUrl, Settings, SetupError } from '#config';
import { printable } from '#providers';
import type { Actor } from '../../events/event.js';
import { APP_NAME, DEFAULT_APP } from '../../server/apps/user-id.js';
import { type Page, PageQuery, paginate } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { CallerEntries } from '../jwt/caller-entry.js';
import { App, AppChanges, NewApp } from './apps.dto.js';
import { AppsRepository, unknownApp } from './apps.repository.js';

function accountUrlIn(text: string): string {
  const url = plainWebUrl(text);
  if (url) return url.href;
  throw new Problem(
    'invalid_request',
    'accountUrl must be an http:// or https:// URL without a user name or password.',
  );
}

@Injectable()
export class AppsService {
  /** The broker's own, and those in its settings. */
  private readonly defaultOrigins: string[];

  constructor(
    private readonly repository: AppsRepository,
    private readonly entries: CallerEntries,
    settings: Settings,
  ) {
    this.defaultOrigins = [new URL(settings.publicUrl).origin, ...settings.allowedReturnOrigins];
  }

  create({ name, ...fields }: NewApp, actor: Actor): Promise<App> {
    if (name === DEFAULT_APP)
      throw new Problem(
        'invalid_request',
        `name ${name} stands for the default application, which needs no creating.`,
      );
    return this.repository.create(name, this.checked(fields), actor);
  }

  update(name: string, changes: AppChanges, actor: Actor): Promise<App> {
    return this.repository.update(name, this.checked(changes), actor);
  }

  delete(name: string, actor: Actor): Promise<void> {
    return this.repository.delete(name, this.entries.all.filter(({ app }) => app === name).length, actor);
  }

  async get(name: string): Promise<App> {
    const app = await this.repository.find(name);
    if (!app) throw unknownApp(name);
    return app;
  }

  list(query: PageQuery): Promise<Page<App>> {
    const keyset = { keyOf: ({ name }: App) => [name], shape: [APP_NAME.pattern] };
    return paginate<App, App>(
      query,
      keyset,
      (take, after) => this.repository.list(take, after?.[0]),
      (app) => app,
    );
  }

  async any(): Promise<boolean> {
    return (await this.repository.list(1)).length > 0;
  }

  /** What pages call it. Undefined for the default application. */
  async titleOf(app: string | undefined): Promise<string | undefined> {
    return app && ((await this.repository.find(app))?.displayName ?? app);
  }

  /** Whose origin it is, or undefined if it is nobody's. The default application has no `app`. */
  async ownerOf(origin = ''): Promise<{ app?: string } | undefined> {
    if (this.defaultOrigins.includes(origin)) return {};
    return URL.parse(origin)?.origin === origin ? (await this.repository.ownersOf([origin]))[0] : undefined;
  }

  /** Run at the start: what the settings and the callers file say of applications must fit what is stored. */
  async checkSettings(): Promise<void> {
    const [taken] = await this.repository.ownersOf(this.defaultOrigins);
    if (taken)
      throw new SetupError(
        `The settings give ${taken.origin} to the default application, but it belongs to ${taken.app}: remove it from the settings, or from that application with \`osc-broker apps update\`.`,
      );
    for (const app of new Set(this.entries.all.flatMap((entry) => entry.app ?? []))) {
      if (!(await this.repository.find(app)))
        throw new SetupError(
          `CALLERS_FILE names the application ${app}, which does not exist: correct it, or run \`osc-broker apps create ${app}\`.`,
        );
    }
  }

  private checked({ displayName, returnOrigins, accountUrl }: AppChanges): Partial<App> {
    const origins = returnOrigins === null ? [] : returnOrigins?.map((text) => this.originIn(text));
    return {
      displayName,
      returnOrigins: origins && [...new Set(origins)],
      accountUrl: accountUrl && accountUrlIn(accountUrl),
    };
  }

  private originIn(text: string): string {
    const url = plainWebUrl(text);
    if (!url || url.href !== `${url.origin}/` || url.hostname.includes('*')) {
      const shown = printable(text.replace(/[^/]*@/, ''), 100);
      throw new Problem(
        'invalid_request',
        `returnOrigins must list exact origins, such as https://app.example.com, and ${shown} is not one.`,
      );
    }
    if (!this.defaultOrigins.includes(url.origin)) return url.origin;
    throw new Problem(
      'invalid_request',
      `returnOrigins holds ${url.origin}, which the settings give to the default application.`,
    );
  }
}
