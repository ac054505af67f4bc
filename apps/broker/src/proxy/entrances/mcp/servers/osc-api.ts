// The few calls to OSC that its tools are made of.
import { printable } from '#providers';
import { mayDo } from '../../../../callers/caller.js';
import { requireOscService } from '../../../../callers/limits.js';
import { fieldOf, parseJson } from '../../../../server/http/json.js';
import { Problem } from '../../../../server/http/problem.js';
import type { OwnRequest } from '../../own-calls.js';
import type { AgentCalls } from '../agent-calls.js';
import { ToolError } from '../results.js';

const SUBSCRIPTIONS = new URL('https://catalog.svc.prod.osaas.io/mysubscriptions');
export const BALANCE = new URL('https://money.svc.prod.osaas.io/mytokencount');

export interface ServiceOption {
  name: string;
  type?: string;
  description?: string;
  mandatory?: boolean;
  sensitive?: boolean;
  regexValidator?: string;
}

export interface Service {
  serviceId: string;
  runsJobs: boolean;
  apiUrl: URL;
  options: ServiceOption[];
}

/** What to tell the model after each status that it can do something about. */
export type Advice = Record<number, string>;

export const listIn = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

function toService(entry: unknown): Service | [] {
  const [serviceId, apiUrl] = [fieldOf(entry, 'serviceId'), URL.parse(String(fieldOf(entry, 'apiUrl')))];
  if (typeof serviceId !== 'string' || !apiUrl) return [];
  const options = listIn(fieldOf(entry, 'serviceInstanceOptions')).filter(
    (option): option is ServiceOption => typeof fieldOf(option, 'name') === 'string',
  );
  return { serviceId, apiUrl, options, runsJobs: fieldOf(entry, 'serviceType') === 'job' };
}

export function instanceUrl({ apiUrl }: Service, name: string): URL {
  return new URL(`${apiUrl.pathname.replace(/\/$/, '')}/${name}`, apiUrl);
}

export function hostUrl({ apiUrl }: Service, route: 'health' | 'logs' | 'restart', name: string): URL {
  return new URL(`/${route}/${name}`, apiUrl);
}

export function posting(json: object): OwnRequest {
  return {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: Buffer.from(JSON.stringify(json)),
  };
}

/** The reply as JSON, or else as text. */
async function bodyOf(response: Response, advice: Advice = {}): Promise<unknown> {
  const text = await response.text();
  const json = parseJson(text);
  const { status } = response;
  if (response.ok) return json ?? text;
  if (status >= 500) throw new Problem('upstream_unreachable', `OSC answered ${status}.`);
  const reason = fieldOf(json, 'reason') ?? fieldOf(json, 'message');
  const said = typeof reason === 'string' ? `: ${printable(reason, 300).replace(/\.$/, '')}` : '';
  const next = advice[status] ?? (status === 429 ? 'Wait, then try again.' : 'Tell the user.');
  throw new ToolError(`OSC answered ${status}${said}. ${next}`);
}

export class OscApi {
  constructor(private readonly calls: AgentCalls) {}

  /** The call that the tool stands for. */
  async act(url: URL, request?: OwnRequest, advice?: Advice): Promise<unknown> {
    return bodyOf(await this.calls.callTool(url, request), advice);
  }

  /** For a detail that the tool can do without. */
  async peek(url: URL): Promise<unknown> {
    return this.calls
      .read(url)
      .then(bodyOf)
      .catch(() => undefined);
  }

  /** Undefined for a key that may not read it. */
  async instanceIfAllowed(service: Service, name: string): Promise<unknown> {
    if (!mayDo(this.calls.caller, service.runsJobs ? 'job.read' : 'instance.read')) return undefined;
    return bodyOf(await this.calls.read(instanceUrl(service, name)));
  }

  async listServices(): Promise<Service[]> {
    return listIn(await this.act(SUBSCRIPTIONS)).flatMap(toService);
  }

  async service(serviceId: string): Promise<Service> {
    const service = await this.find(serviceId);
    if (service) return service;
    throw new ToolError(
      `The workspace does not subscribe to ${serviceId}, so it has no instances of it. osc__list_services gives the ids.`,
    );
  }

  /** Subscribes the workspace if need be, as OSC's own SDK does. */
  async subscribed(serviceId: string): Promise<Service> {
    const service = await this.find(serviceId);
    if (service) return service;
    const unknown = 'Check the id with the user: OSC may have no such service.';
    await bodyOf(await this.calls.prepare(SUBSCRIPTIONS, posting({ services: [serviceId] })), {
      400: unknown,
      404: unknown,
    });
    return this.service(serviceId);
  }

  private async find(serviceId: string): Promise<Service | undefined> {
    requireOscService(this.calls.caller, serviceId);
    const services = listIn(await bodyOf(await this.calls.read(SUBSCRIPTIONS))).flatMap(toService);
    return services.find((service) => service.serviceId === serviceId);
  }
}
