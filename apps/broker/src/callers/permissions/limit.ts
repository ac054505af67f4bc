// What a limit has to say about itself, and the kinds of limit that there are.
import type { AnyTextRule, TextRule } from '../../server/http/fields.js';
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

export interface Limit<Written = unknown, Held = unknown> extends Kind<Written, Held> {
  /** Heads its column or row. */
  label: string;
  /** For OpenAPI, and for `--help` unless there is a `help`. */
  description: string;
  help?: string;
  /** Its label in the console's form, if `label` says too little. A refusal quotes it up to its first comma. */
  prompt?: string;
  example?: string;
  /** How the console's tables show it, if not as its label and its value. */
  facts?(written: Written): [label: string, text: string][];
  /**
   * Why it cannot go with the rest of a key, starting with the field at fault.
   * `limits` names those that apply to the key, inherited ones included.
   */
  fault?(key: { scopes: readonly string[]; limits: readonly string[] }): string | undefined;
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

/** A minted key has its minter's, also where that has none. */
export function exactly(rule: TextRule): Kind<string, string | undefined> {
  return {
    input: { type: 'text', rule },
    hold: (text) => text,
    excess: (own, asked) => (asked === own ? undefined : { must: "be this key's own" }),
  };
}
