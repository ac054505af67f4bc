import formbody from '@fastify/formbody';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { Refusal } from '../refusal.js';

const MEDIA_TYPES = { json: 'application/json', form: 'application/x-www-form-urlencoded' };

export async function addBodyParsers(app: FastifyInstance): Promise<void> {
  await app.register(formbody);
  // OSC's SDK labels a DELETE as JSON and sends no body, which Fastify's own parser refuses.
  const parseJson = app.getDefaultJsonParser('error', 'error');
  app.addContentTypeParser<string>(MEDIA_TYPES.json, { parseAs: 'string' }, (request, text, done) => {
    if (text === '') done(null, undefined);
    else void parseJson(request, text, done);
  });
}

/** The parsed body, provided that it came in the one encoding the route takes. */
export function bodyAs(encoding: keyof typeof MEDIA_TYPES, request: FastifyRequest): unknown {
  const mediaType = request.headers['content-type']?.split(';')[0]?.trim().toLowerCase();
  if (mediaType !== MEDIA_TYPES[encoding]) {
    throw new Refusal(400, 'invalid_request', `The body must be sent as ${MEDIA_TYPES[encoding]}`);
  }
  return request.body;
}
