import { BrokerError } from './errors.js';

const IDENTIFIER = /^[^\p{Cc}\p{Cs}]{1,256}$/u;

export function segment(name: string, value: string): string {
  if (typeof value !== 'string' || !IDENTIFIER.test(value)) {
    const expected = 'text of 1 to 256 characters without control characters';
    throw new BrokerError('invalid_request', `${name} must be ${expected}.`);
  }
  // URL parsers resolve these two even when percent-encoded, which would lead to another route.
  if (value === '.' || value === '..') {
    throw new BrokerError('invalid_request', `${name} cannot be "." or "..", which no URL path can hold.`);
  }
  return encodeURIComponent(value);
}

export function userPath(userId: string, rest = ''): string {
  return `/v1/users/${segment('userId', userId)}${rest}`;
}

/** For ids that travel in a body: a connection that could never be read must not be made. */
export function checkUserId(userId: string): void {
  segment('userId', userId);
}

/** In UTF-8, which a header takes only as one character for each byte. */
export function workspaceHeader(workspace: string): string {
  segment('workspace', workspace);
  // A header loses them, and would then name another workspace.
  if (/^ | $/.test(workspace))
    throw new BrokerError('invalid_request', 'workspace cannot start or end with a space.');
  return Buffer.from(workspace).toString('latin1');
}
