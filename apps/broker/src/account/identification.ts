import { Injectable } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Settings } from '#config';
import { Keyring } from '#keyring';
import { AppsRepository } from '../callers/apps/apps.repository.js';
import { BrowserBinding } from '../oauth/browser-binding.js';
import { FLOW_MS } from '../oauth/lifetimes.js';
import { OAuthService } from '../oauth/oauth.service.js';
import { openJson, sealJson } from '../oauth/sealed-json.js';
import { APP_NAME, DEFAULT_APP } from '../server/apps/user-id.js';
import { Cookies } from '../server/http/cookies.js';
import { matches } from '../server/http/fields.js';
import { Problem } from '../server/http/problem.js';
import { DAY_MS } from '../server/runtime/durations.js';

const WANTED_COOKIE = 'wanted';
const APP_COOKIE = 'app';

/** Sends a browser that the broker does not know to where its user can be recognised, and on to the page it wanted. */
@Injectable()
export class Identification {
  constructor(
    private readonly apps: AppsRepository,
    private readonly oauth: OAuthService,
    private readonly binding: BrowserBinding,
    private readonly cookies: Cookies,
    private readonly keyring: Keyring,
    private readonly settings: Settings,
  ) {}

  async accountUrlOf(app: string | undefined): Promise<string | undefined> {
    if (app === undefined || app === DEFAULT_APP) return this.settings.accountUrl;
    return (await this.apps.find(app))?.accountUrl ?? undefined;
  }

  /** The application whose page link this browser last opened. */
  lastApp(request: FastifyRequest): string | undefined {
    const app = this.cookies.all(request).get(APP_COOKIE);
    return matches(APP_NAME, app) ? app : undefined;
  }

  /** To the application's `accountUrl`, or else to OSC, where it gives no grant. `page` is a path of the broker's. */
  async sendOff(reply: FastifyReply, page: string, app: string | undefined): Promise<void> {
    const accountUrl = await this.accountUrlOf(app);
    if (accountUrl)
      this.cookies.set(reply, WANTED_COOKIE, sealJson(this.keyring, { page }, WANTED_COOKIE), FLOW_MS / 1000);
    else if (!this.settings.signInEnabled)
      throw new Problem(
        'unauthorized',
        'Open your account page from the application that you use, and then this address again.',
      );
    reply.redirect(
      accountUrl ?? (await this.oauth.startIdentification(page, this.binding.establish(reply))),
      302,
    );
  }

  /** For a browser that has just opened a page link. */
  sendOn(reply: FastifyReply, app: string | undefined): void {
    const sealed = this.cookies.all(reply.request).get(WANTED_COOKIE);
    const { page = '/' } = openJson<{ page: string }>(this.keyring, sealed, WANTED_COOKIE) ?? {};
    if (sealed) this.cookies.clear(reply, WANTED_COOKIE);
    this.cookies.set(reply, APP_COOKIE, app ?? DEFAULT_APP, DAY_MS / 1000);
    reply.redirect(this.settings.publicUrl + page, 303);
  }
}
