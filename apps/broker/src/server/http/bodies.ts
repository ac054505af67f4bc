// How request bodies are read, before any route looks at them.
import type { IncomingHttpHeaders } from 'node:http';
import { parse } from 'node:querystring';
import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify';
import { Problem } from './problem.js';

export const MAX_BODY_BYTES = 64 * 1024;
const MAX_FORM_FIELDS = 100;
export const BODY_TOO_LARGE = new Problem('too_large', 'The body is larger than 64 KiB.');

export function hasBody(headers: IncomingHttpHeaders): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

export function acceptForms(fastify: FastifyInstance): void {
  const type = 'application/x-www-form-urlencoded';
  fastify.addContentTypeParser<string>(type, { parseAs: 'string' }, (_request, form, done) => {
    if (form.split('&', MAX_FORM_FIELDS + 1).length <= MAX_FORM_FIELDS) return done(null, parse(form));
    done(new Problem('too_large', `The form has more than ${MAX_FORM_FIELDS} fields.`));
  });
}

/** Many clients name JSON on every request, and Fastify refuses an empty JSON body. */
export const ignoreTypeOfEmptyBody: onRequestHookHandler = ({ headers }, _reply, done) => {
  if (!hasBody(headers)) delete headers['content-type'];
  done();
};

/** `curl -d` calls its body a form. Read as one, JSON would be a field name, which a refusal quotes. */
export const readFormAsJson: onRequestHookHandler = ({ headers }, _reply, done) => {
  if (/^application\/x-www-form-urlencoded/i.test(headers['content-type'] ?? ''))
    headers['content-type'] = 'application/json';
  done();
};

async function readAsJson(request: FastifyRequest): Promise<void> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.raw.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw BODY_TOO_LARGE;
    chunks.push(chunk);
  }
  const body = Buffer.concat(chunks).toString().trim();
  // Nothing is left for Fastify to parse.
  for (const name of ['content-type', 'content-length', 'transfer-encoding']) delete request.headers[name];
  try {
    request.body = body === '' ? undefined : JSON.parse(body);
  } catch {
    request.body = body;
  }
}

/** For a route that takes no body: reads one all the same, even on a GET, so that it is refused and not ignored. */
export const readStrayBody: onRequestHookHandler = (request, _reply, done) => {
  if (hasBody(request.headers)) return void readAsJson(request).then(() => done(), done);
  if (request.method !== 'GET') delete request.headers['content-type'];
  done();
};
