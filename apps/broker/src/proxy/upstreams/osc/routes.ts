// OSC's routes, and the operation that each one is. Its list of routes is not public, and some mint credentials,
// so whatever is not named here is refused at the platform's hosts.
import type { Scope } from '../../../callers/permissions/permissions.js';
import { matches } from '../../../server/http/fields.js';
import { fieldOf } from '../../../server/http/json.js';
import { Problem } from '../../../server/http/problem.js';
import { SERVICE_ID } from '../../../tokens/osc/osc.dto.js';
import type { Route } from '../upstream.js';

/** Stands before the service's id in what a caller gets for a service token. */
const PLACEHOLDER = 'osc-broker-placeholder.';

export interface OscRoute {
  /**
   * A method and a path, in which `:service` and `:instance` are one segment. GET includes HEAD. The path follows
   * a platform host's first label, `api` for a service's `apiUrl`, or `host` for the root of that address.
   */
  route: string;
  /** At a service that runs jobs, `instance.` becomes `job.`. */
  operation: string;
  scope?: Scope;
  /** For a body that names services. It is sent as `json` says, so that OSC's parser can find nothing else in it. */
  readBody?: (body: unknown, serviceInPath?: string) => BodyReading;
}

type BodyReading = Pick<Route, 'json' | 'rewriteReply'> & { serviceIds: string[] };

export const OSC_ROUTES: OscRoute[] = [
  { route: 'GET catalog/mysubscriptions', operation: 'subscription.list' },
  { route: 'POST catalog/mysubscriptions', operation: 'subscription.add', readBody: servicesToAdd },
  {
    route: 'DELETE catalog/mysubscriptions/:service',
    operation: 'subscription.remove',
    readBody: serviceToRemove,
  },
  { route: 'POST token/servicetoken', operation: 'service-token.create', readBody: serviceOfToken },
  { route: 'GET money/mytokencount', operation: 'billing.read' },
  { route: 'GET money/mytenantplan', operation: 'billing.read' },
  { route: 'GET deploy/mynodes', operation: 'node.list' },
  { route: 'GET deploy/mydomains', operation: 'domain.list' },
  { route: 'POST deploy/mysecrets/:service', operation: 'secret.create', scope: 'proxy:secrets' },

  { route: 'GET api', operation: 'instance.list' },
  { route: 'POST api', operation: 'instance.create' },
  { route: 'GET api/:instance', operation: 'instance.read' },
  { route: 'PATCH api/:instance', operation: 'instance.update' },
  { route: 'DELETE api/:instance', operation: 'instance.delete' },
  { route: 'GET api/:instance/scale', operation: 'instance.read' },
  { route: 'PUT api/:instance/scale', operation: 'instance.scale' },
  { route: 'GET host/health/:instance', operation: 'instance.read' },
  { route: 'GET host/ports/:instance', operation: 'instance.read' },
  { route: 'GET host/nodeports/:instance', operation: 'instance.read' },
  { route: 'GET host/logs/:instance', operation: 'instance.logs' },
  { route: 'POST host/restart/:instance', operation: 'instance.restart' },
];

export function serviceIdIn(value: unknown, name: string): string {
  if (matches(SERVICE_ID, value)) return value;
  throw new Problem('invalid_request', `${name} must be ${SERVICE_ID.expected}.`);
}

function servicesToAdd(body: unknown): BodyReading {
  const given = fieldOf(body, 'services');
  if (!Array.isArray(given) || given.length === 0 || given.length > 100)
    throw new Problem('invalid_request', 'The body must be JSON, and services a list of 1 to 100 ids.');
  const services = given.map((id) => serviceIdIn(id, 'Each of services'));
  return { serviceIds: services, json: { services } };
}

/** The SDK repeats the path's id in the body. */
function serviceToRemove(body: unknown, serviceInPath?: string): BodyReading {
  const given = [fieldOf(body, 'services') ?? []].flat();
  return {
    serviceIds: given.map((id) => serviceIdIn(id, 'Each of services')),
    json: { services: [serviceInPath] },
  };
}

function serviceOfToken(body: unknown): BodyReading {
  const serviceId = serviceIdIn(fieldOf(body, 'serviceId'), 'serviceId');
  const withPlaceholder = (reply: unknown): object => {
    if (typeof fieldOf(reply, 'token') !== 'string')
      throw new Problem('upstream_unreachable', "OSC's reply held no service token. Try again.");
    return {
      serviceId,
      token: PLACEHOLDER + serviceId,
      expiry: Number(fieldOf(reply, 'expiry')) || undefined,
    };
  };
  return { serviceIds: [serviceId], json: { serviceId }, rewriteReply: withPlaceholder };
}
