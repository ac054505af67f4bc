import type { BrokerClient } from '../broker-client.js';
import { BrokerError } from '../errors.js';
import { explainError, explainSetupError, type Failure } from '../explain.js';
import { header } from '../headers.js';
import { type IncomingRequest, queryOf } from '../sign-in.js';
import { type Answer, failurePage, leaveFor, redirect, signOutQuestion } from './answers.js';
import type { CommonOptions } from './options.js';

export interface HandledRequest extends IncomingRequest {
  method?: string;
}

/** What the application's `onFailure` returned. It has answered by itself. */
export interface Delegated {
  result: unknown;
}

export type Outcome = (Answer & { cookie?: string }) | Delegated;

/** The part in which signing in and connecting differ. */
export interface Steps<Request, Reply> {
  begin(request: Request): Promise<{ url: string; cookie: string }>;
  finish(request: Request, reply: Reply): Promise<void>;
}

/** Makes `returnTo` begin a flow. It is the only address of the application that the handlers know. */
const START = 'osc_start';
/** Whom a sign-out form was shown for. It is in the address, since the handlers read no body. */
const SHOWN_USER = 'osc_user';

const NOT_LOGGED_IN = 'not_logged_in';
const LOG_IN_FIRST: Failure = {
  code: NOT_LOGGED_IN,
  status: 403,
  title: 'Log in first',
  detail: 'Nobody is logged in to the application in this browser.',
};
const HALF_SIGNED_OUT = {
  title: 'You are signed out of this application only',
  detail:
    "The broker's session in this browser could not be ended. Try again, or clear the browser's cookies.",
};

export async function loggedIn<Request>(
  options: Pick<CommonOptions<Request, never>, 'userId'>,
  request: Request,
): Promise<string> {
  const userId = await options.userId(request);
  if (userId) return userId;
  throw new BrokerError(NOT_LOGGED_IN, 'Nobody is logged in to the application.');
}

/** Fastify's reply is a thenable that waits until it is sent, and `reply.header()` returns it. */
export async function runHook(reply: unknown, result: unknown): Promise<Delegated> {
  return { result: result === reply ? undefined : await result };
}

/** Every outcome of starting, returning, opening the user's page and signing out, apart from any framework. */
export class BrowserFlow<Request extends HandledRequest, Reply> {
  private readonly returnTo: URL;
  private readonly home: string;
  private readonly startUrl: string;

  constructor(
    private readonly broker: BrokerClient,
    private readonly options: CommonOptions<Request, Reply>,
    private readonly steps: Steps<Request, Reply>,
  ) {
    this.returnTo = new URL(options.returnTo);
    this.home = new URL(options.home ?? '/', this.returnTo).href;
    this.startUrl = this.returnUrlWith({ [START]: '1' });
  }

  async start(request: Request, reply: Reply): Promise<Outcome> {
    const outcome = await this.begin(request, reply);
    // A cookie that is set under another name of this host would be missing at the return.
    const misplaced = 'cookie' in outcome && !this.isAtReturnHost(request);
    return misplaced ? leaveFor(this.startUrl, request.method) : outcome;
  }

  async finish(request: Request, reply: Reply): Promise<Outcome> {
    const query = queryOf(request);
    if (query.has(START)) return this.begin(request, reply);
    try {
      await this.steps.finish(request, reply);
      return redirect(this.home);
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      // An outage leaves the ticket good, so the user need not consent again.
      const retry = error.temporary
        ? this.returnUrlWith({ ticket: query.get('ticket') ?? '' })
        : this.startUrl;
      return this.fail(error, explainError(error), request, reply, retry);
    }
  }

  async account(request: Request, reply: Reply): Promise<Outcome> {
    try {
      const userId = await loggedIn(this.options, request);
      return leaveFor(
        (await this.broker.createPageLink(userId, { returnTo: this.home })).url,
        request.method,
      );
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      return this.fail(error, explainSetupError(error), request, reply, '?');
    }
  }

  async signOut(request: Request, reply: Reply): Promise<Outcome> {
    const userId = (await this.options.userId(request)) ?? undefined;
    const query = queryOf(request);
    const isForAnother = userId && query.has(SHOWN_USER) && query.get(SHOWN_USER) !== userId;
    if (isForAnother || !this.isOwnForm(request)) {
      query.set(SHOWN_USER, userId ?? '');
      return signOutQuestion(this.home, `?${query.toString()}`, userId);
    }
    await runHook(reply, this.options.onSignOut?.(request, reply));
    try {
      const { url } = await this.broker.createSignOutLink({ userId, returnTo: this.home });
      return leaveFor(url, request.method);
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      // The empty query leads to this same address, which then asks again.
      return this.fail(error, { ...explainError(error), ...HALF_SIGNED_OUT }, request, reply, '?');
    }
  }

  private async begin(request: Request, reply: Reply): Promise<Outcome> {
    try {
      const { url, cookie } = await this.steps.begin(request);
      return { ...leaveFor(url, request.method), cookie };
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      return this.fail(error, explainSetupError(error), request, reply, this.startUrl);
    }
  }

  private async fail(
    error: BrokerError,
    explained: Failure,
    request: Request,
    reply: Reply,
    retry: string,
  ): Promise<Outcome> {
    const { onFailure, log = console.error } = this.options;
    const failure = error.code === NOT_LOGGED_IN ? LOG_IN_FIRST : explained;
    if (failure.status >= 500) log(error);
    if (onFailure) return runHook(reply, onFailure(failure, request, reply));
    return failurePage(failure, this.home, failure === LOG_IN_FIRST ? undefined : retry);
  }

  private returnUrlWith(parameters: Record<string, string>): string {
    const url = new URL(this.returnTo);
    for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
    return url.href;
  }

  private isAtReturnHost({ headers, url = '' }: Request): boolean {
    const host = header(headers, 'x-forwarded-host') || header(headers, 'host');
    const address = host ? `http://${host}` : url;
    return URL.canParse(address) && new URL(address).hostname === this.returnTo.hostname;
  }

  /** Browsers set both headers themselves, so no other site can. */
  private isOwnForm({ method, headers }: Request): boolean {
    const own =
      header(headers, 'sec-fetch-site') === 'same-origin' ||
      header(headers, 'origin') === this.returnTo.origin;
    return method === 'POST' && own;
  }
}
