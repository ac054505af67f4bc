import { BrokerError } from './errors.js';
import type { ApprovalLink } from './types.js';

/** The broker passes on up to 4 MiB of instances. */
const MAX_REPLY_BYTES = 8 * 1024 * 1024;
const CODE = /^[a-z_]{1,64}$/;
const NO_ROUTE = 'There is nothing at this address.';
const NO_ROUTE_ADVICE =
  " The client's url must lead to INTERNAL_PORT, if that is set, of a broker as new as the client.";

type Json = Record<string, unknown>;

async function readJson({ body, status }: Response): Promise<Json | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES)
      throw new BrokerError('unexpected_reply', 'The reply is over 8 MiB.', { status });
    chunks.push(chunk);
  }
  try {
    const value: unknown = JSON.parse(Buffer.concat(chunks).toString());
    return typeof value === 'object' && value !== null ? (value as Json) : undefined;
  } catch {
    return undefined;
  }
}

/** RFC 9110 §10.2.3: seconds, or a date. */
function retryAfterMs({ headers }: Response): number | undefined {
  const value = headers.get('retry-after') ?? '';
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}

function isApprovalLink(value: unknown): value is ApprovalLink {
  return ['id', 'url', 'expiresAt'].every((field) => typeof (value as Json | null)?.[field] === 'string');
}

/** Throws the broker's own answer to a proxied call. It takes `Broker-Error` out of upstream's replies. */
export async function throwIfRefused(response: Response, secrets: string[]): Promise<void> {
  const { status, headers, body } = response;
  const code = headers.get('broker-error');
  if (code === null) return;
  if (body) await judge(response, secrets);
  // A reply to HEAD has no body.
  const details = { status, retryAfterMs: retryAfterMs(response) };
  throw new BrokerError(
    CODE.test(code) ? code : 'unexpected_reply',
    `The broker answered ${status}.`,
    details,
  );
}

/** Returns the body of a success, and throws anything else. A gateway may echo a request, hence `secrets`. */
export async function judge(response: Response, secrets: string[]): Promise<unknown> {
  const { status, ok } = response;
  const body = await readJson(response);
  if (status === 204 || (ok && body)) return body;

  const details = { status, retryAfterMs: retryAfterMs(response) };
  const { code, detail, requestId, workspaces, deadWorkspaces, approval } = body ?? {};
  if (typeof code !== 'string' || !CODE.test(code) || typeof detail !== 'string') {
    const what = status >= 300 && status < 400 ? 'a redirect, which is never followed' : "not the broker's";
    throw new BrokerError('unexpected_reply', `The reply (HTTP ${status}) is ${what}. Check url.`, details);
  }
  const clean = (text: string): string =>
    secrets.reduce((rest, secret) => rest.replaceAll(secret, '[redacted]'), text).slice(0, 1000);
  throw new BrokerError(code, clean(detail) + (detail === NO_ROUTE ? NO_ROUTE_ADVICE : ''), {
    ...details,
    ...(typeof requestId === 'string' && { requestId: clean(requestId) }),
    ...(Array.isArray(workspaces) && { workspaces: workspaces.map(String) }),
    ...(Array.isArray(deadWorkspaces) && { deadWorkspaces: deadWorkspaces.map(String) }),
    ...(isApprovalLink(approval) && { approval }),
  });
}
