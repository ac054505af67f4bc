import type { ProviderDefinition } from './definition.js';
import type { Failure, FailureKind } from './failure.js';
import type { HttpReply } from './http.js';

export type Fields = Record<string, unknown>;
export type ErrorHabits = Pick<ProviderDefinition, 'deadGrantErrors' | 'suspendedErrors' | 'clientErrors'>;

const MAX_RETRY_AFTER_MS = 3_600_000;
const TEMPORARY_ERRORS = ['server_error', 'temporarily_unavailable'];

/** JSON or form-encoded, whatever the Content-Type claims. Undefined for anything else. */
export function fieldsOf({ text }: Pick<HttpReply, 'text'>): Fields | undefined {
  const body = text.trim();
  if (/^[\w.-]+=/.test(body)) return Object.fromEntries(new URLSearchParams(body));
  try {
    const value: unknown = JSON.parse(body);
    return typeof value === 'object' && value !== null && !Array.isArray(value)
      ? (value as Fields)
      : undefined;
  } catch {
    return undefined;
  }
}

export function textField(fields: Fields | undefined, name: string): string | undefined {
  const value = fields?.[name];
  return typeof value === 'string' && value !== '' ? value : undefined;
}

/** A number, or a string that holds one. */
export function numberField(fields: Fields | undefined, name: string): number | undefined {
  const value = fields?.[name];
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  return typeof number === 'number' && Number.isFinite(number) ? number : undefined;
}

/** One short line that Postgres can store. */
export function printable(text: string, maxLength: number): string {
  return text.slice(0, maxLength).replace(/[\p{Cc}\p{Cs}]+/gu, ' ');
}

/** A very short secret, as a test server may issue, counts only as a whole word, or it would be found everywhere. */
function patternOf(secret: string): string | RegExp {
  return /^\w{1,7}$/.test(secret) ? new RegExp(`\\b${secret}\\b`, 'g') : secret;
}

/** Providers quote what they were sent, and what they were sent is secret. */
function redact(text: string, secrets: readonly string[]): string {
  const known = secrets.reduce((result, secret) => result.replaceAll(patternOf(secret), '[redacted]'), text);
  return known.replace(/[\w.~+/=%-]{24,}/g, (run) => (/^[a-z_]+\.?$/.test(run) ? run : '[redacted]'));
}

export function retryAfterMs({ headers }: HttpReply): number | undefined {
  const header = headers['retry-after'];
  if (typeof header !== 'string') return undefined;
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : undefined;
}

function kindOf(error: string | undefined, status: number, habits: ErrorHabits): FailureKind {
  if (status >= 500 || status === 429 || status === 408) return 'temporary';
  if (error === undefined || TEMPORARY_ERRORS.includes(error)) return 'temporary';
  if (habits.deadGrantErrors.includes(error)) return 'dead';
  if (habits.suspendedErrors.includes(error)) return 'suspended';
  return habits.clientErrors.includes(error) ? 'client' : 'refused';
}

/** Why a reply is not the success that was hoped for. Only an OAuth error code can condemn a grant. */
export function failureOf(reply: HttpReply, habits: ErrorHabits, secrets: readonly string[] = []): Failure {
  const { source, status } = reply;
  const fields = fieldsOf(reply);
  const error = textField(fields, 'error');
  const common = {
    kind: kindOf(error, status, habits),
    retryAfterMs: retryAfterMs(reply),
    // A gateway gave up on a server that may have done the work, or a success arrived garbled.
    unanswered: status === 502 || status === 504 || (status < 300 && fields === undefined),
  };
  if (error !== undefined) {
    const code = /^[\w.-]{1,64}$/.test(redact(error, secrets)) ? error : 'provider_error';
    const description = textField(fields, 'error_description') ?? (code === error ? undefined : error);
    const quote = description ? `: ${printable(redact(description, secrets), 200)}` : '.';
    return { ...common, code, detail: `${source} answered ${status} ${code}${quote}` };
  }
  if (/^\s*</.test(reply.text)) {
    return {
      ...common,
      code: 'html_reply',
      detail: `${source} answered ${status} with an HTML page, not JSON.`,
    };
  }
  if (status >= 300) return { ...common, code: `http_${status}`, detail: `${source} answered ${status}.` };
  return {
    ...common,
    code: 'invalid_reply',
    detail: `${source} answered ${status} without the expected fields.`,
  };
}
