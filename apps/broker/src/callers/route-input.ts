// What a request to a service route names: checked against the route's classes, before any limit is.
import type { FastifyRequest } from 'fastify';
import { fieldsOf } from '../server/http/fields.js';
import { validated } from '../server/http/input.pipe.js';
import { Problem } from '../server/http/problem.js';
import type { Named, Reach } from './limits.js';
import type { ServiceRule } from './service-route.js';

/** Replaces the request's input with its checked form, which is then all that a handler can see. */
export function validateInput(request: FastifyRequest, { input, takesBody }: ServiceRule): Reach {
  // No client sends a fragment, and the router would read one as a query.
  if (request.url.includes('#'))
    throw new Problem('invalid_request', 'The path and query must not hold a #.');
  if (request.headers['broker-workspace'] !== undefined)
    throw new Problem(
      'invalid_request',
      'Broker-Workspace is only for the proxy: give workspace as a parameter here.',
    );
  const params: Named = (request.params = validated(input.params, request.params));
  const query: Named = (request.query = validated(input.query, request.query));
  const body: Named = takesBody || request.body !== undefined ? validated(input.body, request.body) : {};
  request.body = takesBody ? body : undefined;
  return {
    provider: params.provider ?? query.provider ?? body.provider,
    serviceId: params.serviceId ?? query.serviceId ?? body.serviceId,
    userInputs: [params, query, body],
    input: takesBody ? body : params,
    workspaceInput: fieldsOf(input.query).has('workspace')
      ? query
      : fieldsOf(input.body).has('workspace')
        ? body
        : undefined,
  };
}
