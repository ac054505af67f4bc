// Pieces of the sentences that tell a user what a service may do.
import type { OscOperation } from '../osc-operations.js';

/** "a, b and c". Not `Intl.ListFormat`, whose data is slow to load. */
export function listInWords(items: readonly string[], last = 'and'): string {
  return items.length < 2 ? items.join('') : `${items.slice(0, -1).join(', ')} ${last} ${items.at(-1)}`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

const VERBS: Record<string, string> = {
  read: 'look at',
  update: 'change',
  scale: 'resize',
  logs: 'read the logs of',
  call: 'send requests to',
};

const NOUNS: Record<string, string> = {
  billing: 'your balance and plan',
  'service-token': 'stand-ins for service tokens',
  service: "services' own interfaces",
  page: 'web pages',
};

/** "list and create instances; look at your balance and plan". */
export function operationsInWords(operations: readonly OscOperation[]): string {
  const verbsByKind = new Map<string, Set<string>>();
  for (const operation of operations) {
    const [kind, verb] = operation.split('.') as [string, string];
    verbsByKind.set(kind, (verbsByKind.get(kind) ?? new Set<string>()).add(VERBS[verb] ?? verb));
  }
  const phrases = [...verbsByKind].map(
    ([kind, verbs]) => `${listInWords([...verbs])} ${NOUNS[kind] ?? `${kind}s`}`,
  );
  return phrases.join('; ');
}
