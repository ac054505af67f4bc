// The limit `needsApproval`: the one list that narrows a key by growing.
import { namesOperation, OPERATION_PATTERNS, OSC_OPERATIONS } from '../osc-operations.js';
import { parseRule, type ProxyRule } from '../proxy-rules.js';
import type { Kind } from './limit.js';
import { listInWords, operationsInWords } from './words.js';

/** An operation's pattern, unless it has a `rule`. */
export interface ApprovalEntry {
  text: string;
  rule?: ProxyRule;
  /** A later release wrote it. It may mean any call. */
  unreadable: boolean;
}

function entryOf(text: string): ApprovalEntry {
  const rule = parseRule(text);
  return { text, rule, unreadable: !rule && !OPERATION_PATTERNS.includes(text) };
}

const hold = (texts: readonly string[] = []): ApprovalEntry[] => [...new Set(texts)].map(entryOf);
const textsOf = (entries: readonly ApprovalEntry[]): string[] => entries.map(({ text }) => text);

export const APPROVAL_LIST: Kind<string[], readonly ApprovalEntry[]> = {
  input: {
    type: 'lines',
    rule: {
      pattern: { test: (text) => !entryOf(text).unreadable },
      expected: `a proxy rule such as "DELETE api.github.com/**", or one of ${OPERATION_PATTERNS.join(', ')}`,
    },
  },
  hold,
  excess: () => undefined,
  narrow: (own, asked) => hold([...textsOf(own), ...asked]),
  json: { from: textsOf, toHeld: hold },
};

export function approvalsInWords(entries: readonly ApprovalEntry[]): string {
  const operations = OSC_OPERATIONS.filter((each) => entries.some(({ text }) => namesOperation(text, each)));
  const rules = textsOf(entries.filter(({ rule }) => rule));
  const acts = [
    operationsInWords(operations),
    rules.length > 0 && `send requests that match ${listInWords(rules, 'or')}`,
  ];
  return `It has to ask you each time before it can ${acts.filter(Boolean).join('; ')}.`;
}
