import type { ServerResponse } from 'node:http';
import { isJsonObject, type Fault } from './fault-list.js';

/** A reply that is decided but not yet sent, so that a fault can still change or lose it. */
export interface Answer {
  status: number;
  body?: unknown;
  headers?: Record<string, string>;
  form?: boolean;
}

export function rewritten(real: Answer, { status, body, headers, form }: Fault): Answer {
  return { status: status ?? real.status, body: merged(real.body, body), headers, form };
}

export function removesField(fault: Fault | undefined, field: string): boolean {
  return (
    fault?.kind === 'rewrite' && isJsonObject(fault.body) && field in fault.body && fault.body[field] == null
  );
}

export function send(response: ServerResponse, answer: Answer): void {
  response.statusCode = answer.status;
  // RFC 6749 §5.1
  response.setHeader('cache-control', 'no-store');
  const content = serialize(answer);
  if (content) response.setHeader('content-type', content.type);
  for (const [name, value] of Object.entries(answer.headers ?? {})) response.setHeader(name, value);
  response.end(content?.text);
}

function merged(real: unknown, changes: unknown): unknown {
  if (!isJsonObject(real) || !isJsonObject(changes)) return real;
  return Object.fromEntries(Object.entries({ ...real, ...changes }).filter(([, value]) => value != null));
}

function serialize({ body, form }: Answer): { type: string; text: string } | undefined {
  if (body === undefined) return undefined;
  if (typeof body === 'string') {
    return { type: `${body.startsWith('<') ? 'text/html' : 'text/plain'}; charset=utf-8`, text: body };
  }
  if (form && isJsonObject(body)) {
    const fields = new URLSearchParams();
    for (const [name, value] of Object.entries(body)) {
      fields.set(name, typeof value === 'string' ? value : JSON.stringify(value));
    }
    return { type: 'application/x-www-form-urlencoded', text: fields.toString() };
  }
  return { type: 'application/json; charset=utf-8', text: JSON.stringify(body) };
}
