// What a limit has to say about itself, and the kinds of limit that there are.
import type { AnyTextRule, TextRule } from '../../server/http/fields.js';
import {
  allowsOperation,
  ALWAYS_ALLOWED,
  OPERATION_PATTERNS,
  operationsAllowedBy,
} from '../osc-operations.js';
import { covers, parseRule, parseRules, RULE_FORMAT, type RuleList } from '../proxy-rules.js';

/** How a limit is written. A text, or a list's entry, is an identifier unless it has a `rule`. */
export type Input =
  /** People type a `list` with commas between. The entries of `lines` may hold spaces and commas themselves. */
  | { type: 'list' | 'lines'; rule?: AnyTextRule }
  | { type: 'text'; rule?: TextRule }
  | { type: 'integer'; min: number; max: number };

/** `Written` is the value in a request or a file, and `Held` the value on a `Caller`, ready to be enforced. */
export interface Kind<Written, Held> {
  input: Input;
  /** Without a value, the limit does not apply. It is then held as undefined or as an empty list. */
  hold(written?: Written): Held;
  /** In what way `asked` is more than a minter with `own` may give. */
  excess(own: Held, asked: Written): { holds: string } | { must: string } | undefined;
  /** What the minted key gets, if not simply what was asked for. */
  narrow?(own: Held, asked: Written): Held;
  /** How a held value is listed, if not as its JSON. */
  written?(held: Held): Written | undefined;
  /** For a held value that is not JSON already. */
  json?: { from(held: Held): unknown; toHeld(json: unknown): Held };
}

/** A key that is about to be made, with what it inherits. */
export interface AskedKey {
  scopes: readonly string[];
  /** The names of those that apply. */
  limits: readonly string[];
  providers: readonly string[];
}

export interface Limit<Written = unknown, Held = unknown> extends Kind<Written, Held> {
  /** Heads its column or row. */
  label: string;
  /** For OpenAPI, and for `--help` unless there is a `help`. */
  description: string;
  help?: string;
  /** Its label in the console's form, if `label` says too little. A refusal quotes it up to its first comma. */
  prompt?: string;
  example?: string;
  /** A short sentence for a user who knows nothing of OAuth. Asked only of a limit that applies. */
  inWords(held: NonNullable<Held>): string;
  /**
   * Only the proxy's steps enforce it, so any token of the user's is a way round. A key that has it may have only
   * `CONFINED_SCOPES`, and may call an instance only if its `oscOperations` name that exactly.
   */
  confines?: true;
  /** How the console's tables show it, if not as its label and its value. */
  facts?(written: Written): [label: string, text: string][];
  /** Why it cannot go with the rest of a key, starting with the field at fault. */
  fault?(key: AskedKey, written: Written): string | undefined;
}

export function limit<Written, Held>(
  kind: Kind<Written, Held>,
  rest: Omit<Limit<Written, Held>, keyof Kind<Written, Held>>,
): Limit<Written, Held> {
  return { ...kind, ...rest };
}

const holding = (entry?: string): { holds: string } | undefined =>
  entry === undefined ? undefined : { holds: entry };

/** Only these names. A minted key may have fewer. */
export const ALLOWED_NAMES: Kind<string[], readonly string[]> = {
  input: { type: 'list' },
  hold: (names = []) => names,
  excess: (own, asked) => holding(asked.find((name) => own.length > 0 && !own.includes(name))),
};

/** Only these operations at OSC. A minted key may have fewer. */
export const ALLOWED_OPERATIONS: Kind<string[], readonly string[]> = {
  input: {
    type: 'list',
    rule: {
      pattern: { test: (text) => OPERATION_PATTERNS.includes(text) },
      expected: `an operation, or all of a kind: ${OPERATION_PATTERNS.join(', ')}`,
      choices: OPERATION_PATTERNS,
    },
  },
  hold: (patterns = []) => patterns,
  excess(own, asked) {
    const isOwn = (pattern: string): boolean =>
      operationsAllowedBy(pattern).every(
        (operation) =>
          ALWAYS_ALLOWED.includes(operation) || own.some((each) => allowsOperation(each, operation)),
      );
    return holding(asked.find((pattern) => own.length > 0 && !isOwn(pattern)));
  },
};

/** A call must be allowed by each of the held lists. */
export const ALLOWED_CALLS: Kind<string[], readonly RuleList[]> = {
  input: {
    type: 'lines',
    rule: { pattern: { test: (text) => parseRule(text) !== undefined }, expected: RULE_FORMAT },
  },
  hold: (texts = []) => (texts.length > 0 ? [parseRules(texts)] : []),
  excess: (own, asked) =>
    holding(parseRules(asked).find((rule) => !own.every((list) => covers(list, rule)))?.text),
  // The minter's rules go on applying, so that safety does not rest on the comparison above.
  narrow: (own, asked) => [...own, parseRules(asked)],
  written: (lists) => lists.at(-1)?.map(({ text }) => text),
  json: {
    from: (lists) => lists.map((rules) => rules.map(({ text }) => text)),
    toHeld: (lists: string[][]) => lists.map(parseRules),
  },
};

/** A ceiling. A minted key may have a lower one. */
export function atMost(min: number, max: number): Kind<number, number | undefined> {
  return {
    input: { type: 'integer', min, max },
    hold: (count) => count,
    excess: (own = Infinity, asked) =>
      asked > own ? { must: `be at most this key's own, ${own}` } : undefined,
  };
}

/** A floor. A minted key may have a higher one. */
export function atLeast(min: number, max: number): Kind<number, number | undefined> {
  return {
    ...atMost(min, max),
    excess: (own = -Infinity, asked) =>
      asked < own ? { must: `be at least this key's own, ${own}` } : undefined,
  };
}

/** How names must start. A minted key may have a longer start. */
export function startOfNames(rule: TextRule): Kind<string, string | undefined> {
  return {
    ...exactly(rule),
    excess: (own = '', asked) =>
      asked.startsWith(own) ? undefined : { must: `start with this key's own, ${own}` },
  };
}

/** A minted key has its minter's, also where that has none. */
export function exactly(rule: TextRule): Kind<string, string | undefined> {
  return {
    input: { type: 'text', rule },
    hold: (text) => text,
    excess: (own, asked) => (asked === own ? undefined : { must: "be this key's own" }),
  };
}
