// A request for each route that a reader can paste into a shell.
import type { Schema } from './fields.js';

/** For the fields whose type alone gives no value that the route would take. */
const SAMPLES: Record<string, unknown> = {
  userId: 'user-42',
  provider: 'osc',
  serviceId: 'minio-minio',
  service: 'reports',
  name: 'reports',
  id: '00000000-0000-4000-8000-000000000000',
  deliveryId: '00000000-0000-4000-8000-000000000001',
  host: 'money.svc.prod.osaas.io',
  path: 'mytokencount',
  url: 'http://jobs.internal/hooks/broker',
  scopes: ['proxy'],
};

/** Of routes where no field is required, but where one of some is. */
const BODIES: Record<string, object> = {
  importConnection: { refreshToken: 'REFRESH_TOKEN' },
  redeemTicket: { ticket: 'TICKET', userId: SAMPLES.userId },
  updateApp: { displayName: 'Reports' },
};

/** OSC has neither a device flow nor a token of the application's own. */
const PROVIDERS: Record<string, string> = {
  startDeviceFlow: 'github',
  getApplicationToken: 'twitch',
  refreshApplicationToken: 'twitch',
};

export interface Call {
  operationId?: string;
  method: string;
  path: string;
  parameters: { name: string; in: string; required?: boolean; schema?: Schema }[];
  body?: Schema;
}

/** Where there is no sample, the field's name in capitals stands for the reader's own value. */
function sampleOf(name: string, schema: Schema = {}): unknown {
  if (Object.hasOwn(SAMPLES, name)) return SAMPLES[name];
  if (schema.items) return [sampleOf(name, schema.items)];
  return schema.enum?.[0] ?? schema.minimum ?? name.replace(/[A-Z]/g, '_$&').toUpperCase();
}

export function curlOf({ operationId = '', method, path, parameters, body }: Call): string {
  const sample = (name: string, schema?: Schema): unknown =>
    (name === 'provider' && PROVIDERS[operationId]) || sampleOf(name, schema);
  const valueOf = (name: string): string =>
    String(sample(name, parameters.find((each) => each.name === name)?.schema));
  const query = parameters.filter((each) => each.in === 'query' && each.required);
  const search = query.map(({ name }) => `${name}=${valueOf(name)}`).join('&');
  const address = path.replace(/\{(\w+)\}/g, (_, name: string) => valueOf(name)) + (search && `?${search}`);
  const verb = { GET: '', HEAD: '-I ' }[method] ?? `-X ${method} `;
  const lines = [`curl ${verb}"$BROKER${address}"`, '-H "Authorization: Bearer $KEY"'];
  if (body?.properties) {
    const required = (body.required ?? []).map((name) => [name, sample(name, body.properties?.[name])]);
    const json = JSON.stringify(BODIES[operationId] ?? Object.fromEntries(required));
    lines.push(`-H 'Content-Type: application/json'`, `-d '${json}'`);
  }
  return lines.join(' \\\n  ');
}
