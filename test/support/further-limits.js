// Loaded with --import, this makes the built broker a later release: one whose schema has a further limit of each shape.
import { atMost, limit } from '../../dist/apps/broker/src/callers/permissions/limit.js';
import { LIMITS } from '../../dist/apps/broker/src/callers/permissions/schema.js';

LIMITS.namePrefix = limit(
  {
    input: { type: 'text', rule: { pattern: /^[a-z]+$/, expected: 'lower-case letters' } },
    hold: (prefix) => prefix,
    excess: (own = '', asked) => (asked.startsWith(own) ? undefined : { must: `start with ${own}` }),
  },
  { label: 'Name prefix', description: 'Only names that start with this.', inWords: () => 'Some names.' },
);

LIMITS.maxThings = limit(atMost(0, 100), {
  label: 'Most things',
  description: 'At most this many.',
  inWords: () => 'Some things.',
  fault: ({ limits }) => (limits.includes('namePrefix') ? undefined : 'maxThings needs namePrefix.'),
});

LIMITS.heldCalls = limit(
  {
    input: { type: 'lines' },
    hold: (calls = []) => calls,
    excess: () => undefined,
    narrow: (own, asked) => [...new Set([...own, ...asked])],
  },
  { label: 'Held calls', description: 'A minted key may only add to these.', inWords: () => 'Some calls.' },
);
