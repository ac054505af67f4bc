// The name of everything that a call to OSC can do. `--help` may load this file, so it imports nothing.

const OF_AN_INSTANCE = [
  'list',
  'read',
  'create',
  'update',
  'delete',
  'restart',
  'scale',
  'logs',
  'call',
] as const;

const VERBS = {
  billing: ['read'],
  subscription: ['list', 'add', 'remove'],
  'service-token': ['create'],
  instance: OF_AN_INSTANCE,
  job: OF_AN_INSTANCE,
  /** Whatever else a service's API serves. */
  service: ['call'],
  secret: ['list', 'create', 'update', 'delete'],
  app: ['list', 'read', 'create', 'update', 'delete', 'restart', 'scale'],
  page: ['read', 'create', 'update', 'delete'],
  domain: ['list', 'create', 'delete'],
  tag: ['list', 'update', 'delete'],
  backup: ['list', 'update'],
  deployment: ['list'],
  node: ['list'],
} as const;

type Kind = keyof typeof VERBS;
export type OscOperation = { [Each in Kind]: `${Each}.${(typeof VERBS)[Each][number]}` }[Kind];

export const OSC_OPERATIONS = Object.entries(VERBS).flatMap(([kind, verbs]) =>
  verbs.map((verb) => `${kind}.${verb}` as OscOperation),
);

/** How a limit names operations: one by one, or all of a kind as `instance.*`. */
export const OPERATION_PATTERNS = [...OSC_OPERATIONS, ...Object.keys(VERBS).map((kind) => `${kind}.*`)];

export function namesOperation(pattern: string, operation: OscOperation): boolean {
  return pattern.endsWith('.*') ? operation.startsWith(pattern.slice(0, -1)) : pattern === operation;
}

/** An instance that runs the caller's code sees the service token, which knows no limit. */
export const SHOWING_A_TOKEN: readonly OscOperation[] = ['instance.call', 'job.call'];

/** What the SDK does on its way to anything else. */
export const ALWAYS_ALLOWED: readonly OscOperation[] = ['subscription.list', 'service-token.create'];

/** As an entry of `oscOperations`, where a `*` stops short of what would show a token. */
export function allowsOperation(pattern: string, operation: OscOperation): boolean {
  return SHOWING_A_TOKEN.includes(operation) ? pattern === operation : namesOperation(pattern, operation);
}

export function operationsAllowedBy(pattern: string): OscOperation[] {
  return OSC_OPERATIONS.filter((operation) => allowsOperation(pattern, operation));
}

/** It touches no instance, job or secret, and so is nothing to `instancePrefix`. */
export function isOfTheAccount(operation: OscOperation): boolean {
  return ALWAYS_ALLOWED.includes(operation) || ['billing.read', 'subscription.add'].includes(operation);
}

/** Whether a key with `instancePrefix` can do it to anything. */
export function fitsAPrefix(operation: OscOperation): boolean {
  return isOfTheAccount(operation) || /^(instance|job|secret|domain|tag|backup)\./.test(operation);
}
