import type { BrokerError } from '../errors.js';
import type { Failure } from '../explain.js';
import type { ConnectOptions } from '../sign-in.js';
import type { Connection } from '../types.js';

export interface CommonOptions<Request, Reply> {
  /** The absolute URL at which `finish` is mounted. */
  returnTo: string;
  /** Where the browser goes after a success or a sign-out: a path, or a URL. `/` unless given. */
  home?: string;
  /** Who is logged in to your application in this browser, if anyone. Never take it from the URL. */
  userId: (request: Request) => string | null | undefined | Promise<string | null | undefined>;
  /** Ends your own session. */
  onSignOut?: (request: Request, reply: Reply) => unknown;
  /** Answers in place of the built-in page. With the web `Request`, it returns the `Response`. */
  onFailure?: (failure: Failure, request: Request, reply: Reply) => unknown;
  /** Gets the errors that are no fault of the user's. `console.error` unless given. */
  log?: (error: BrokerError) => void;
}

export interface SignInHandlerOptions<Request, Reply> extends CommonOptions<Request, Reply> {
  /** Starts your own session. Keep `userId` and `workspace` in it. */
  onSignIn: (connection: Connection, request: Request, reply: Reply) => unknown;
  onSignOut: (request: Request, reply: Reply) => unknown;
}

export interface ConnectHandlerOptions<Request, Reply> extends CommonOptions<Request, Reply>, ConnectOptions {
  /** Keep `workspace` with your user. */
  onConnect?: (connection: Connection, request: Request, reply: Reply) => unknown;
}

export interface Handlers<Handler> {
  /** Sends the browser to the consent page. */
  start: Handler;
  /** For GET at `returnTo`. */
  finish: Handler;
  /** For GET at the application's `accountUrl`. Opens the logged-in user's page at the broker. Needs `access:manage`. */
  account: Handler;
  /**
   * For GET and POST. Ends your session and the broker's. Asks first, unless a form of your own was posted.
   * It also asks if that form's address has an `osc_user` other than the user who is logged in now.
   */
  signOut: Handler;
}
