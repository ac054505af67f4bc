// Bodies that name a service, an instance or a secret. Each is written anew, so that OSC's parser can find nothing else in it.
import { matches } from '../../../server/http/fields.js';
import { fieldOf } from '../../../server/http/json.js';
import { Problem } from '../../../server/http/problem.js';
import { MASK } from '../../../tokens/osc/masks.js';
import { SERVICE_ID } from '../../../tokens/osc/osc.dto.js';
import type { Operation, Route } from '../upstream.js';
import { PLACEHOLDER } from './placeholder.js';

const INSTANCE_NAME = { pattern: /^[\w-]{1,63}$/, expected: 'a name of letters and digits' };
const OTHER_NAME = { pattern: /^\P{Cc}{1,253}$/u, expected: 'a text of 1 to 253 characters' };
const MAX_BATCH = 10;

type InPath = Pick<Operation, 'serviceIds' | 'instance'>;
type Reading = Pick<Route, 'json' | 'rewriteReply'> &
  Partial<InPath> &
  Pick<Operation, 'instances' | 'replicas'> & {
    /** The caller named these services, and must be allowed them, but OSC is not sent them. */
    unsentServiceIds?: string[];
  };
/** It is given undefined for a body that is no JSON. The services that it finds add to the path's. */
export type BodyReader = (body: unknown, inPath: InPath) => Reading;

function textIn(value: unknown, format: typeof SERVICE_ID, name: string): string {
  if (matches(format, value)) return value;
  throw new Problem('invalid_request', `${name} must be ${format.expected}.`);
}

export function serviceIdIn(value: unknown, name: string): string {
  return textIn(value, SERVICE_ID, name);
}

/** OSC takes a number for its digits, and lower-cases the name. */
function instanceNameIn(body: unknown, field: string): string {
  const value = fieldOf(body, field);
  return textIn(typeof value === 'number' ? String(value) : value, INSTANCE_NAME, field).toLowerCase();
}

function objectIn(body: unknown): object {
  if (typeof body === 'object' && body !== null && !Array.isArray(body)) return body;
  throw new Problem('invalid_request', 'The body must be a JSON object.');
}

function listIn(body: unknown, field: string, max: number): unknown[] {
  const given = fieldOf(body, field);
  if (Array.isArray(given) && given.length > 0 && given.length <= max) return given;
  throw new Problem('invalid_request', `The body must be JSON, and ${field} a list of 1 to ${max}.`);
}

export const servicesToAdd: BodyReader = (body) => {
  const services = listIn(body, 'services', 100).map((id) => serviceIdIn(id, 'Each of services'));
  return { serviceIds: services, json: { services } };
};

/** The SDK repeats the path's id in the body. */
export const serviceToRemove: BodyReader = (body, inPath) => ({
  unsentServiceIds: [fieldOf(body, 'services') ?? []].flat().map((id) => serviceIdIn(id, 'Each of services')),
  json: { services: inPath.serviceIds },
});

export const serviceOfToken: BodyReader = (body) => {
  const serviceId = serviceIdIn(fieldOf(body, 'serviceId'), 'serviceId');
  const withPlaceholder = (reply: unknown): object => {
    if (typeof fieldOf(reply, 'token') !== 'string')
      throw new Problem('upstream_unreachable', "OSC's reply held no service token. Try again.");
    return {
      serviceId,
      token: `${PLACEHOLDER}.${serviceId}`,
      expiry: Number(fieldOf(reply, 'expiry')) || undefined,
    };
  };
  return { serviceIds: [serviceId], json: { serviceId }, rewriteReply: withPlaceholder };
};

export const newInstance: BodyReader = (body) => {
  const name = instanceNameIn(objectIn(body), 'name');
  return { instance: name, json: { ...objectIn(body), name } };
};

/** An option that was read as a mask and is written back is left out, so OSC keeps its real value. */
export const changedOptions: BodyReader = (body, { instance }) => {
  const json = Object.fromEntries(Object.entries(objectIn(body)).filter(([, value]) => value !== MASK));
  if (json.name === undefined) return { json };
  const name = instanceNameIn(json, 'name');
  return { json: { ...json, name }, instances: name === instance ? undefined : [instance!, name] };
};

export const replicas: BodyReader = (body) => {
  const given = fieldOf(body, 'desiredReplicas');
  const desiredReplicas = typeof given === 'string' && /^\d+$/.test(given) ? Number(given) : given;
  if (Number.isSafeInteger(desiredReplicas) && Number(desiredReplicas) >= 0)
    return { json: { desiredReplicas }, replicas: Number(desiredReplicas) };
  throw new Problem('invalid_request', 'The body must be JSON, and desiredReplicas a whole number.');
};

function secretIn(body: unknown): { secretName: string; secretData: unknown } {
  const secretName = textIn(fieldOf(body, 'secretName'), OTHER_NAME, 'secretName');
  return { secretName, secretData: fieldOf(body, 'secretData') };
}

export const newSecret: BodyReader = (body) => {
  const json = secretIn(objectIn(body));
  return { instance: json.secretName, json };
};

export const secretValue: BodyReader = (body) => ({
  json: { secretData: fieldOf(objectIn(body), 'secretData') },
});

export const secretBatch: BodyReader = (body) => {
  const secrets = listIn(body, 'secrets', MAX_BATCH).map(secretIn);
  const names = secrets.map(({ secretName }) => secretName);
  return { json: { secrets }, ...(names.length === 1 ? { instance: names[0] } : { instances: names }) };
};

/** Or a page. */
export const newApp: BodyReader = (body) => ({
  json: objectIn(body),
  instance: textIn(fieldOf(body, 'name'), OTHER_NAME, 'name'),
});

export const newDomain: BodyReader = (body) => {
  const serviceId = serviceIdIn(fieldOf(objectIn(body), 'serviceId'), 'serviceId');
  const instanceName = instanceNameIn(body, 'instanceName');
  return { serviceIds: [serviceId], instance: instanceName, json: { ...objectIn(body), instanceName } };
};
