// The two logins of a request to the forward proxy: the one for the broker, and any that is meant for upstream.
import { Problem } from '../../../server/http/problem.js';
import { PLACEHOLDER } from '../../upstreams/osc/placeholder.js';

export const CHALLENGE = 'Basic realm="osc-auth-broker", charset="UTF-8"';

export interface Login {
  /** Undefined if it is not valid percent-encoding. */
  userId?: string;
  /** The key or JWT. */
  password: string;
}

export function loginRequired(detail: string, cause?: unknown): Problem {
  return Object.assign(new Problem('proxy_login_required', detail), { cause });
}

function decodedBasic(header: string): string | undefined {
  const [, encoded] = /^basic +(\S+)$/i.exec(header) ?? [];
  return encoded && Buffer.from(encoded, 'base64').toString();
}

function percentDecoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

export function readLogin(header = ''): Login {
  const text = decodedBasic(header) ?? '';
  // Clients decode the proxy's URL, so `osc%3Aalice` may arrive with its colon. No key or JWT holds one.
  const colon = text.lastIndexOf(':');
  const password = text.slice(colon + 1);
  if (colon >= 0 && password !== '') return { userId: percentDecoded(text.slice(0, colon)), password };
  throw loginRequired(
    'Send Proxy-Authorization: Basic, with the user id as the name and an API key as the password.',
  );
}

/** `Authorization` is free at this entrance, so it is an instance's own login, unless it holds one of the broker's. */
export function withOwnLogin(rawHeaders: string[], { password }: Login): string[] {
  const isOwn = (value: string): boolean =>
    ![value, decodedBasic(value)].some((text) => text?.includes(PLACEHOLDER) || text?.includes(password));
  return rawHeaders.map((text, index) =>
    index % 2 === 0 && text.toLowerCase() === 'authorization' && isOwn(rawHeaders[index + 1]!)
      ? 'broker-upstream-authorization'
      : text,
  );
}
