// Finds a call's row in the table of OSC's routes.
import { isWithin, routesOf } from '../../../callers/path-readings.js';
import { Problem } from '../../../server/http/problem.js';
import { isRead, type Target } from '../../target.js';
import type { Upload } from '../../transport/upload.js';
import { parseJson } from '../../../server/http/json.js';
import type { Operation, Route } from '../upstream.js';
import { OSC_ROUTES, type OscRoute, serviceIdIn } from './routes.js';
import type { Owner } from './workspace-hosts.js';

const PLATFORM_HOST = /^(?!api\.|host\.)([a-z]+)\.svc\.prod\.osaas\.io$/;
const YIELD_CREDENTIALS = ['/delegate', '/runner-token', '/parameter-stores'];

const PATTERNS = OSC_ROUTES.map((row) => {
  const pattern = row.route
    .replace(':service', '(?<service>[^/]*)')
    .replace(':instance', '(?<instance>\\w+)');
  return { row, pattern: new RegExp(`^${pattern}$`) };
});

type Match = OscRoute & { service?: string; instance?: string };

function find(method: string, path: string): Match | undefined {
  const text = `${method === 'HEAD' ? 'GET' : method} ${path}`;
  for (const { row, pattern } of PATTERNS) {
    const match = pattern.exec(text);
    if (match) return { ...row, ...match.groups };
  }
  return undefined;
}

/** At every host, since an ingress may serve these under any. */
export function refuseWhatYieldsCredentials({ method, path }: Target): void {
  const refused =
    method === 'GET' || method === 'HEAD' ? YIELD_CREDENTIALS : [...YIELD_CREDENTIALS, '/myapps'];
  if (routesOf(path).some((route) => refused.some((base) => isWithin(route, base))))
    throw new Problem(
      'destination_refused',
      "This route of OSC's yields a credential, and is never relayed.",
    );
}

export async function platformOperation(
  target: Target,
  upload: Upload,
): Promise<Pick<Route, 'json' | 'rewriteReply'> & { operation: Operation }> {
  const label = PLATFORM_HOST.exec(target.host)?.[1];
  const match = label && find(target.method, label + target.path);
  if (!match)
    throw new Problem('destination_refused', "This is not one of the routes of OSC's that the proxy allows.");
  const { operation: name, scope, instance, readBody } = match;
  // It might name another service than the one that is checked.
  if (target.query !== '' && (!isRead(target) || match.service !== undefined))
    throw new Problem('destination_refused', "This route of OSC's is relayed only without a query.");
  const inPath = match.service === undefined ? [] : [serviceIdIn(match.service, 'The service in the path')];
  if (!readBody) return { operation: { name, scope, instance, serviceIds: inPath } };
  const body = await upload.whole();
  if (!body) throw new Problem('too_large', 'The body of this route is larger than 64 KiB.');
  const { serviceIds, ...rewrites } = readBody(parseJson(body), inPath[0]);
  return { ...rewrites, operation: { name, scope, instance, serviceIds: [...inPath, ...serviceIds] } };
}

/** A service's API has routes of its own beside OSC's, and those are `service.call`. */
export function serviceOperation({ method, path }: Target, { service, instance }: Owner): Operation {
  const serviceIds = [service.serviceId];
  const kind = service.runsJobs ? 'job.' : 'instance.';
  if (instance !== undefined) return { name: `${kind}call`, serviceIds, instance };
  const base = service.apiUrl.pathname;
  const match =
    (`${path}/`.startsWith(`${base}/`) && find(method, `api${path.slice(base.length)}`)) ||
    find(method, `host${path}`);
  if (!match) return { name: 'service.call', serviceIds };
  const name = match.operation.replace('instance.', kind);
  return { name, serviceIds, instance: match.instance?.toLowerCase(), scope: match.scope };
}
