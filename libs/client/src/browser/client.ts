import { remember, RESULT, takeReturn } from './attempts.js';
import { page } from './page.js';
import { openPopup, reportAndClose, watchPopup } from './popup.js';
import { BrokerError, errorIn, expecting, proxyFetch, send } from './requests.js';
import { BLOCKED, CLOSED, failed, type Result, resultOf, type Session } from './results.js';

export interface BrowserClientOptions {
  /** The broker's PUBLIC_URL. */
  url: string;
  /** Hears how every attempt ends: in a popup, after a redirect, or late, from a popup that seemed closed. */
  onResult?: (result: Result) => void;
}

export interface AttemptOptions {
  /** Without it, the whole page goes to the provider and comes back. With it, call during the click. */
  popup?: boolean;
}

/** Your backend's start URL or a connect link, or a function that fetches one. */
export type StartUrl = string | (() => string | Promise<string>);

export interface BrowserClient {
  /** `returnTo` is a page of this origin that creates the client too. It is this page unless given. */
  signIn(options?: AttemptOptions & { returnTo?: string }): Promise<Result>;
  /** Your backend ends the flow by redirecting to a page of this origin with `?osc_result=done`, or an error's code. */
  connect(start: StartUrl, options?: AttemptOptions): Promise<Result>;
  /** Null if nobody is signed in. The calls below then act on that session, or throw `session_changed`. */
  session(): Promise<Session | null>;
  /** Ends the session, and keeps the grant. */
  signOut(): Promise<void>;
  /** Ends the session, and deletes its grant. */
  disconnect(): Promise<void>;
  /** Calls OSC as the session's user. It takes OSC's own URLs. */
  fetch: typeof fetch;
}

/** A `javascript:` URL would run as this origin. */
function webUrl(text: string, name: string): URL {
  const url = typeof text === 'string' && text ? new URL(text, page.location.href) : undefined;
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new TypeError(`${name} must be an http: or https: URL.`);
}

/** Create it as the page loads, before a router reads the address: it also finishes an attempt that returns here. */
export function createBrowserClient({ url, onResult }: BrowserClientOptions): BrowserClient {
  const brokerUrl = webUrl(url, 'url').href.replace(/\/+$/, '');
  // A browser's tabs share one session, so each call names the one that this page last read.
  let expected: Record<string, string> = {};

  async function ask(method: string, path: string): Promise<Response | null> {
    const headers = method === 'GET' ? {} : expected;
    const response = await send(`${brokerUrl}/auth/${path}`, { method, headers }, 'ALLOWED_RETURN_ORIGINS');
    if (response.ok) return response;
    const error = await errorIn(response);
    if (error.code === 'unauthorized' && path !== 'disconnect') return null;
    throw error;
  }

  async function session(): Promise<Session | null> {
    const response = await ask('GET', 'session');
    const current = response && ((await response.json()) as Session);
    expected = expecting(current);
    return current;
  }

  /** Only the broker can say that a sign-in worked. */
  async function confirmed(result: Result): Promise<Result> {
    try {
      const current = await session();
      if (current) return { ...result, session: current };
      return failed(
        'no_session',
        "The broker's cookie did not arrive. This page must be on the broker's site.",
      );
    } catch (error) {
      return error instanceof BrokerError ? failed(error.code, error.message) : failed('unexpected_reply');
    }
  }

  async function announce(signIn: boolean, reported: Result): Promise<Result> {
    const result = signIn && reported.status === 'done' ? await confirmed(reported) : reported;
    // Apart, so that the listener runs after the client exists, and cannot break the attempt.
    queueMicrotask(() => onResult?.(result));
    return result;
  }

  async function attempt(signIn: boolean, start: StartUrl, inPopup = false): Promise<Result> {
    const popup = inPopup ? openPopup(signIn) : undefined;
    if (inPopup && !popup) return announce(signIn, BLOCKED);
    let target: string;
    try {
      target = webUrl(typeof start === 'function' ? await start() : start, 'The start URL').href;
    } catch (error) {
      popup?.window.close();
      throw error;
    }
    if (popup?.window.closed) return announce(signIn, CLOSED);
    return new Promise((resolve) => {
      const report = (result: Result): void => resolve(announce(signIn, result));
      if (popup) {
        watchPopup(popup, report);
        popup.window.location.replace(target);
      } else {
        remember(page, { signIn });
        // The Back button can bring this very page back to life.
        const whenShownAgain = (): void =>
          page.addEventListener('pageshow', () => report(CLOSED), { once: true });
        page.addEventListener('pagehide', whenShownAgain, { once: true });
        page.location.assign(target);
      }
    });
  }

  const returned = takeReturn();
  if (returned?.channel) reportAndClose(returned.channel, returned.code);
  else if (returned) void announce(returned.signIn, resultOf(returned.code));

  return {
    async signIn({ popup, returnTo = page.location.href } = {}) {
      const back = webUrl(returnTo, 'returnTo');
      if (back.origin !== page.location.origin)
        throw new TypeError("returnTo must be on this page's origin.");
      back.searchParams.set(RESULT, 'done');
      return attempt(true, `${brokerUrl}/auth/signin?return_to=${encodeURIComponent(back.href)}`, popup);
    },
    connect: (start, { popup } = {}) => attempt(false, start, popup),
    session,
    signOut: async () => void (await ask('POST', 'signout')),
    disconnect: async () => void (await ask('POST', 'disconnect')),
    fetch: proxyFetch(brokerUrl, () => expected),
  };
}
