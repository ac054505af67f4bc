// Finds a call's row in the table of OSC's routes.
import { overridesMethod } from '../../../callers/approval-rules.js';
import { Problem } from '../../../server/http/problem.js';
import { isRead, type Target } from '../../target.js';
import type { Operation } from '../upstream.js';
import { type BodyReader, serviceIdIn } from './bodies.js';
import { OSC_ROUTES, type OscRoute } from './routes.js';
import type { Owner } from './workspace-hosts.js';

const PLATFORM_HOST = /^(?!api\.|host\.)([a-z]+)\.svc\.prod(?:-se)?\.osaas\.io$/;

const PARAMETERS = {
  service: '[^/]*',
  instance: '[\\w-]{1,63}',
  id: '[\\w-]{1,253}',
  secret: '[\\w.-]{1,253}',
  domain: '[\\w.*-]{1,253}',
};
type Parameter = keyof typeof PARAMETERS;

const PATTERNS = OSC_ROUTES.map((row) => {
  const pattern = row.route.replace(/:(\w+)/g, (_, name: Parameter) => `(?<${name}>${PARAMETERS[name]})`);
  return { row, pattern: new RegExp(`^${pattern}$`) };
});

/** A route that is not in the table may be another spelling of one that is. */
const MAY_BE = {
  read: ['instance.list', 'instance.read', 'instance.logs'],
  write: ['instance.create', 'instance.update', 'instance.delete', 'instance.restart', 'instance.scale'],
};

type Match = OscRoute & Partial<Record<Parameter, string>>;

/** What the host and path say. If there is a `body`, it says the rest. */
export interface Found {
  operation: Operation;
  body?: BodyReader;
}

function find(method: string, path: string): Match | undefined {
  const text = `${method === 'HEAD' ? 'GET' : method} ${path}`;
  for (const { row, pattern } of PATTERNS) {
    const match = pattern.exec(text);
    if (match) return { ...row, ...match.groups };
  }
  return undefined;
}

function found(match: Match, serviceIds: string[]): Found {
  const { operation: name, also, scope, beyondServices, list, body } = match;
  const instance = match.instance?.toLowerCase() ?? match.secret ?? match.id;
  const ofEitherKind = name.startsWith('instance.') && match.route.includes(' deploy/');
  return { operation: { name, also, ofEitherKind, serviceIds, instance, scope, beyondServices, list }, body };
}

/** Another parameter might name another service than the one that is checked. */
function requireKnownQuery(target: Target, { query = [], service }: Match): void {
  if (target.query === '' || (isRead(target) && service === undefined)) return;
  if ([...new URLSearchParams(target.query).keys()].every((name) => query.includes(name))) return;
  const allowed = query.length > 0 ? `with ${query.join(', ')} in its query` : 'without a query';
  throw new Problem('destination_refused', `This route of OSC's is relayed only ${allowed}.`);
}

export function platformOperation(target: Target): Found {
  const label = PLATFORM_HOST.exec(target.host)?.[1];
  const match = label && find(target.method, label + target.path);
  if (!match)
    throw new Problem('destination_refused', "This is not one of the routes of OSC's that the proxy allows.");
  requireKnownQuery(target, match);
  const { service } = match;
  return found(match, service === undefined ? [] : [serviceIdIn(service, 'The service in the path')]);
}

/** A service's API has routes of its own beside OSC's, and those are `service.call`. */
export function serviceOperation(target: Target, { service, instance }: Owner): Found {
  const serviceIds = [service.serviceId];
  const ofItsKind = (name: string): Operation['name'] =>
    (service.runsJobs ? name.replace('instance.', 'job.') : name) as Operation['name'];
  if (instance !== undefined)
    return { operation: { name: ofItsKind('instance.call'), serviceIds, instance } };
  const unknown = (mayBe: string[]): Found => ({
    operation: { name: 'service.call', also: mayBe.map(ofItsKind), serviceIds },
  });
  if (overridesMethod(target.query)) return unknown([...MAY_BE.read, ...MAY_BE.write]);
  // A server may overlook a final slash, and a create must not pass for something else.
  const [path, base] = [target.path.replace(/\/$/, ''), service.apiUrl.pathname.replace(/\/$/, '')];
  const match =
    find(target.method, `host${path}`) ||
    (`${path}/`.startsWith(`${base}/`) && find(target.method, `api${path.slice(base.length)}`));
  if (match) return found({ ...match, operation: ofItsKind(match.operation) }, serviceIds);
  return unknown(MAY_BE[isRead(target) ? 'read' : 'write']);
}
