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
