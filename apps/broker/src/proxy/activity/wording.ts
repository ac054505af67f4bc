// Calls in plain words, for people who know nothing of HTTP. The result holds callers' text, so a page must escape it.
import type { OscOperation } from '../../callers/osc-operations.js';
import { WEBSOCKET } from '../../callers/proxy-rules.js';
import { isRead } from '../target.js';
import { TOOL_CALL } from './call-record.js';

/** Whatever is missing is left out of the words. */
export type Action = Partial<
  Record<'method' | 'host' | 'path' | 'operation' | 'serviceId' | 'instance' | 'tool', string | null>
>;

export interface Wording {
  /** "create the instance acmestore (minio-minio)" */
  request: string;
  /** "Created the instance acmestore (minio-minio)" */
  past: string;
}

export interface Result {
  status: number | null;
  error: string | null;
  count: number;
}

type Verb = OscOperation extends `${string}.${infer Each}` ? Each : never;

/** Each starts with its verb. `%` is the thing, and `%s` all things of its kind. */
const BY_VERB: Record<Verb, string> = {
  list: 'list %s',
  read: 'read the details of %',
  create: 'create %',
  update: 'change %',
  delete: 'delete %',
  restart: 'restart %',
  scale: 'change the number of replicas of %',
  logs: 'read the logs of %',
  call: 'send a request to %',
  add: 'subscribe to %',
  remove: 'unsubscribe from %',
};

const BY_OPERATION: Partial<Record<OscOperation, string>> = {
  'billing.read': 'read the plan or the balance',
  'service-token.create': 'prepare to use %',
  'backup.update': 'change the backups of %',
  'domain.create': 'add a domain to %',
  'domain.delete': 'remove a domain from %',
  'tag.update': 'change the tags of %',
  'tag.delete': 'remove the tags of %',
};

/** For the kinds whose name is not that of the thing which a call names. */
const NOUNS: Record<string, string> = {
  subscription: 'service',
  'service-token': 'service',
  backup: 'instance',
  domain: 'instance',
  tag: 'resource',
};

const BY_METHOD: Record<string, string> = {
  POST: 'send data to',
  PUT: 'write to',
  PATCH: 'change',
  DELETE: 'delete',
  [WEBSOCKET]: 'open a live connection to',
};

const IRREGULAR: Record<string, string> = { read: 'read', send: 'sent', write: 'wrote', make: 'made' };

const REASONS: Record<string, string> = {
  forbidden: 'was not allowed to',
  destination_refused: 'was not allowed to',
  stopped_by_user: 'had been stopped',
  limit_reached: 'had reached its limit',
  approval_required: 'needed approval first',
  approval_denied: 'approval was denied',
  unauthorized: 'its key had ended',
  rate_limited: 'was calling too often',
  not_connected: 'the account was not connected',
  reconnect_required: 'the account had to be connected again',
  caller_left: 'hung up before it was sent',
};

/** The broker's errors after which upstream may have done the work. */
export const INCONCLUSIVE_ERRORS = ['upstream_unreachable', 'upstream_timeout'];

function atOsc({ operation, serviceId, instance, method, path }: Action): string {
  const [kind = '', verb = ''] = operation!.split('.');
  const noun = NOUNS[kind] ?? kind;
  const ofService = serviceId ? ` (${serviceId})` : '';
  const name = noun === 'service' ? serviceId : instance && instance + ofService;
  const thing = name ? `the ${noun} ${name}` : `${/^[aeiou]/.test(noun) ? 'an' : 'a'} ${noun}${ofService}`;
  let template = BY_OPERATION[operation as OscOperation] ?? BY_VERB[verb as Verb] ?? 'use %';
  if (verb === 'call' && method === WEBSOCKET) template = `${BY_METHOD[method]} %`;
  if (verb === 'call' && method && isRead({ method })) template = 'read from %';
  if (verb === 'create' && path?.endsWith('/resume')) template = 'resume %';
  return template.replace(/%s?/, (mark) => (mark === '%s' ? `the ${kind}s${ofService}` : thing));
}

function requestOf(action: Action): string {
  const { operation, method, host, path, tool } = action;
  if (operation === TOOL_CALL)
    return `use ${tool ? `the tool ${tool}` : 'a tool'}${host ? ` at ${host}` : ''}`;
  if (operation) return atOsc(action);
  if (!method) return host ? `read from ${host}` : 'make further calls';
  // A row of reads stands for many paths.
  if (isRead({ method })) return `read from ${host ?? 'an address'}`;
  // An erasure takes the path.
  const place = host && path ? host + path : `something${host ? ` at ${host}` : ''}`;
  return `${BY_METHOD[method] ?? `send ${method} to`} ${place}`;
}

export function inPlainWords(action: Action): Wording {
  const request = requestOf(action);
  const past = request.replace(/^\w+/, (verb) => IRREGULAR[verb] ?? `${verb.replace(/e$/, '')}ed`);
  return { request, past: past.charAt(0).toUpperCase() + past.slice(1) };
}

/** It says that something was done only if upstream said so. */
export function summaryOf(row: Action & Result): string {
  const { method, status, error, count } = row;
  const { request, past } = inPlainWords(row);
  const times = count > 1 ? ` ${count} times` : '';
  const doneBelow = !method || isRead({ method }) ? 400 : 300;
  if (status !== null && status < doneBelow) return past + (times && `,${times}`);
  const tried = `Tried${times} to ${request}`;
  if (status !== null) return `${tried}, but ${status < 400 ? 'was redirected' : 'got an error'} (${status})`;
  if (error === null || INCONCLUSIVE_ERRORS.includes(error)) return `${tried}; the outcome is not known`;
  return `${tried}, but ${REASONS[error] ?? `the broker refused (${error})`}`;
}
