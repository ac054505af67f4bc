import { type ErrorRules, listedError, STANDARD_ERROR } from './error-codes.js';
import type { Failure } from './failure.js';
import type { HttpReply } from './http.js';
import { quote } from './quote.js';

export type Fields = Record<string, unknown>;

const MAX_RETRY_AFTER_MS = 3_600_000;
/** Where vendors put their words, the most telling first. */
const MESSAGE_FIELD = [
  /^error_?(description|message|summary|msg)$/i,
  /^(message|msg|detail|description|fault(string)?)$/i,
  /^reason$/i,
  /^(errors?|title)$/i,
];
const MAX_MESSAGE_DEPTH = 4;
/** With these a server itself refuses a request. Others may be a gateway's. */
const REFUSING_STATUSES = [400, 401, 422];
/**
 * With these a gateway gives up on a server that it may have reached. Cloudflare's 521, 523, 525 and 526 say that it
 * did not.
 */
const GIVING_UP_STATUSES = [502, 504, 520, 522, 524, 527, 598, 599];
const MAX_XML_CHARACTERS = 4000;
const HTML_TAG =
  /<(!doctype html|(html|head|body|h\d|p|b|br|div|span|center|pre|meta|script|title|table|a|font)[\s>/])/i;
const XML_LEAF = /<(?:\w+:)?([\w.-]+)(?:\s[^<>]*)?>([^<]+)<\//g;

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

/** The innermost elements of a refusal in XML. Undefined for a web page. */
function xmlFieldsOf({ text, status }: HttpReply): Fields | undefined {
  const start = text.slice(0, MAX_XML_CHARACTERS);
  if (!REFUSING_STATUSES.includes(status) || HTML_TAG.test(start)) return undefined;
  const leaves = new Map<string, unknown>();
  for (const [, name = '', content = ''] of start.matchAll(XML_LEAF))
    leaves.set(name, leaves.has(name) ? [leaves.get(name), content.trim()].flat() : content.trim());
  return leaves.size > 0 ? Object.fromEntries(leaves) : undefined;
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

export function retryAfterMs({ headers }: Pick<HttpReply, 'headers'>): number | undefined {
  const header = headers['retry-after'];
  if (typeof header !== 'string') return undefined;
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : undefined;
}

function messageIn(value: unknown, depth = 0): string | undefined {
  if (typeof value === 'string') return value.trim() || undefined;
  if (typeof value !== 'object' || value === null || depth > MAX_MESSAGE_DEPTH) return undefined;
  if (Array.isArray(value)) return messageIn(value[0], depth + 1);
  const entries = Object.entries(value as Fields);
  return MESSAGE_FIELD.flatMap((pattern) => entries.filter(([name]) => pattern.test(name)))
    .map(([, inner]) => messageIn(inner, depth + 1))
    .find((message) => message !== undefined);
}

/** Validation errors, as in `{ errors: { token: ['is spent'] } }`. The name keeps the words from reading as a code. */
function firstFieldError({ errors }: Fields): string | undefined {
  const [name, words] = Object.entries((errors ?? {}) as Fields)[0] ?? [];
  return Array.isArray(words) && typeof words[0] === 'string' ? `${name}: ${words[0]}` : undefined;
}

/** A body that is not an object is quoted only if it reads as a refusal: a garbled success may hold tokens. */
function messageOf({ text, status }: HttpReply, fields: Fields | undefined): string | undefined {
  if (fields) return messageIn(fields) ?? firstFieldError(fields);
  if (status < 400) return undefined;
  try {
    return messageIn(JSON.parse(text));
  } catch {
    return /^\s*[[{]|_token\W{0,2}[=:]/.test(text) ? undefined : messageIn(text);
  }
}

function isOutage(status: number): boolean {
  return status >= 500 || status === 429 || status === 408;
}

/** One of OAuth's own is never a quotation, whatever a secret has in common with it. */
function isCode(text: string, secrets: readonly string[]): boolean {
  return STANDARD_ERROR.test(text) || (/^[\w.-]{1,64}$/.test(text) && quote(text, secrets) === text);
}

/** Without an OAuth code. A bare 403 or a 404 in plain text is what a gateway says while its server is away. */
function isRefusal(status: number, fields: Fields | undefined, message: string | undefined): boolean {
  if (isOutage(status)) return false;
  if (status < 400) return status < 300 && message !== undefined;
  return (
    REFUSING_STATUSES.includes(status) || fields !== undefined || (status === 403 && message !== undefined)
  );
}

/** Why a reply is not the success that was hoped for. Only a listed error can condemn a grant. */
export function failureOf(reply: HttpReply, rules: ErrorRules, secrets: readonly string[] = []): Failure {
  const { source, status } = reply;
  const isMarkup = /^\s*</.test(reply.text);
  const fields = isMarkup ? xmlFieldsOf(reply) : fieldsOf(reply);
  const error = textField(fields, 'error');
  const common = {
    retryAfterMs: retryAfterMs(reply),
    // A gateway gave up on a server that may have done the work, or a success arrived garbled.
    unanswered: GIVING_UP_STATUSES.includes(status) || (status < 300 && fields === undefined),
  };
  if (isMarkup && !fields) {
    const detail = `${source} answered ${status} with an HTML page, not JSON.`;
    return { ...common, kind: 'temporary', code: 'html_reply', detail };
  }
  const message = messageOf(reply, fields);
  const ending = (words?: string): string => (words ? `: ${quote(words, secrets)}` : '.');
  const listed = isOutage(status) ? undefined : listedError({ status, fields, error, message }, rules);
  if (error !== undefined || listed) {
    const code = [listed?.value, error].find((each) => each && isCode(each, secrets)) ?? 'provider_error';
    const detail = `${source} answered ${status} ${code}${ending(message === code ? undefined : message)}`;
    return { ...common, kind: listed?.kind ?? (isOutage(status) ? 'temporary' : 'refused'), code, detail };
  }
  const kind = isRefusal(status, fields, message) ? 'refused' : 'temporary';
  if (status >= 300)
    return {
      ...common,
      kind,
      code: `http_${status}`,
      detail: `${source} answered ${status}${ending(message)}`,
    };
  const detail = `${source} answered ${status} without the expected fields${ending(message)}`;
  return { ...common, kind, code: 'invalid_reply', detail };
}
