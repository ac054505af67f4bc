export interface Session {
  userId: string;
  workspace: string | null;
  connections: {
    provider: string;
    workspace: string | null;
    status: 'active' | 'suspended' | 'needs_reconnect';
    scopes: string[];
  }[];
}

/** How an attempt to sign in or connect ended. */
export interface Result {
  status: 'done' | 'denied' | 'blocked' | 'closed' | 'failed';
  /** A sentence for the user. Empty with `done`. */
  message: string;
  /** With `failed`: why. */
  code?: string;
  /** With `done`, after a sign-in. */
  session?: Session;
}

export const BLOCKED: Result = {
  status: 'blocked',
  message: 'The browser blocked the window. Allow popups for this site, and try again.',
};
export const CLOSED: Result = { status: 'closed', message: 'That was not finished. You can try again.' };

const MESSAGES = new Map([
  ['workspace_suspended', 'OSC has suspended that workspace. Settle it with OSC, or choose another.'],
  ['provider_unavailable', 'The provider did not answer. Try again in a moment.'],
  ['timeout', 'That took too long. Try again.'],
]);

/** The message never quotes the code, which may come from an address that anyone can write. */
export function failed(
  code: string,
  message = MESSAGES.get(code) ?? 'That did not work. Try again.',
): Result {
  return { status: 'failed', code, message };
}

export function resultOf(code: unknown): Result {
  if (code === 'done') return { status: 'done', message: '' };
  if (code === 'access_denied') return { status: 'denied', message: 'Access was not granted.' };
  return failed(typeof code === 'string' && /^[\w.-]{1,64}$/.test(code) ? code : 'unknown');
}
