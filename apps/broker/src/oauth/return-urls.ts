import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { AppsService } from '../callers/apps/apps.service.js';
import { Problem } from '../server/http/problem.js';
import { isHome, requireReturnUrl, resolveReturnUrl } from './return-url.js';

export interface ReturnUrl {
  url: string;
  app?: string;
}

/** Where a browser may be sent back to, by application. */
@Injectable()
export class ReturnUrls {
  constructor(
    private readonly apps: AppsService,
    private readonly settings: Settings,
  ) {}

  /** For a URL that a browser brought, whose origin says which application it is for. */
  async ofAnyApp(text: string, field: string): Promise<ReturnUrl> {
    const origin = URL.parse(text)?.origin ?? '';
    const { app } = (await this.apps.ownerOf(origin)) ?? {};
    const url = app && resolveReturnUrl(text, { ...this.settings, allowedReturnOrigins: [origin] });
    return url ? { url, app } : { url: requireReturnUrl(text, field, this.settings) };
  }

  /** A form may not redirect to another origin, so a notice links to it. Undefined if it leads nowhere else that is allowed. */
  async wayBack(text = '/'): Promise<string | undefined> {
    const { url } = await this.ofAnyApp(text, 'return_to').catch(() => ({ url: undefined }));
    return url && !isHome(url, this.settings) ? url : undefined;
  }

  /** For one that a caller gave. Others may share the broker's origin, so there only its start page is everyone's. */
  async ofApp(app: string | undefined, text: string, field: string): Promise<string> {
    if (app === undefined) return requireReturnUrl(text, field, this.settings);
    const { returnOrigins } = await this.apps.get(app);
    const url = resolveReturnUrl(text, { ...this.settings, allowedReturnOrigins: returnOrigins });
    if (url && (isHome(url, this.settings) || returnOrigins.includes(new URL(url).origin))) return url;
    const origin = URL.parse(text)?.origin ?? '';
    const named = origin.startsWith('http') ? ` Its origin is ${origin}.` : '';
    throw new Problem(
      'invalid_request',
      `${field} must lead to one of the returnOrigins of the application ${app}.${named}`,
    );
  }
}
