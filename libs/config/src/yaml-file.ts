import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import type { z } from 'zod';
import type { Warnings } from './warnings.js';
import type { Environment } from './environment.js';
import { withoutJsonComments } from './json-comments.js';
import { fillPlaceholders } from './placeholders.js';
import { SetupError } from './setup-error.js';
import { Variables } from './variables.js';
import { warningsIn, foreignCommentIn, hintFor } from './yaml-warnings.js';

type Path = readonly PropertyKey[];

export interface FileContext {
  environment: Environment;
  warnings?: Warnings;
}

/** What to put in the place of a null, given how it was written. Undefined leaves it out. */
export type OnNull = (path: Path, written: string) => unknown;

const NULL = /^(null|Null|NULL|~|)$/;

const KINDS: Record<string, string> = {
  array: 'a list, such as [a, b]',
  string: 'text',
  boolean: 'true or false',
};

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_type' && issue.input === undefined) return 'is required';
  if (issue.code === 'invalid_type') return `must be ${KINDS[issue.expected] ?? 'a map of names and values'}`;
  if (issue.code === 'invalid_value')
    return `must be one of ${issue.values.map((value) => JSON.stringify(value)).join(', ')}`;
  if (issue.code === 'unrecognized_keys') return `has unknown fields: ${issue.keys.join(', ')}`;
  return undefined;
}

/** An operator's file in YAML or JSON, with `${NAME}` for a variable. Its faults are reported together, by line. */
export class YamlFile {
  private readonly lines = new LineCounter();
  private readonly document: Document;
  private readonly variables: Variables;
  private readonly warnings: string[] = [];

  /** JSON is YAML too. The parser's own messages quote the line, which may hold a secret. */
  constructor(
    private readonly name: string,
    text: string,
    private readonly context: FileContext,
    /** `literal` reads nulls and `${NAME:-default}` as plain text. */
    private readonly options = { literal: false },
  ) {
    this.variables = new Variables(context.environment, context.warnings);
    const parsing = { schema: 'failsafe', merge: true, lineCounter: this.lines };
    this.document = parseDocument(withoutJsonComments(text), parsing);
    const [error] = this.document.errors;
    const comment = error ? undefined : foreignCommentIn(this.document);
    if (comment !== undefined) {
      throw new SetupError(
        `${name}, line ${this.lines.linePos(comment).line}: YAML reads // and /* as text. Start a comment with #, or put the text in quotes.`,
      );
    }
    if (!error) return;
    const reason = error.code.toLowerCase().replaceAll('_', ' ');
    const hint = hintFor(text);
    throw new SetupError(
      `${name}, line ${error.linePos?.[0].line}: not valid YAML or JSON (${reason}). ${hint}`,
    );
  }

  /** Undefined if it does not fit, which `finish` then explains. */
  read<Schema extends z.ZodType>(schema: Schema, onNull: OnNull): z.output<Schema> | undefined {
    for (const { offset, message } of warningsIn(this.document))
      this.warnings.push(`${this.name}, line ${this.lines.linePos(offset).line}: ${message}`);
    const { data, error } = schema.safeParse(this.interpolate(this.content(), [], onNull), {
      error: describe,
    });
    for (const issue of error?.issues ?? []) {
      const at = issue.code === 'unrecognized_keys' ? [...issue.path, ...issue.keys.slice(0, 1)] : issue.path;
      this.fault(issue.path, `${issue.message}.`, at);
    }
    return data;
  }

  fault(path: Path, message: string, at = path): void {
    this.variables.fault(path.join('.') || 'The file', `${message} (line ${this.lineOf(at)})`);
  }

  warn(path: Path, message: string): void {
    this.warnings.push(`${this.name}, line ${this.lineOf(path)}: ${path.join('.')} ${message}`);
  }

  /** Throws the faults, or else passes the warnings on. */
  finish(heading: string): void {
    this.variables.throwFaults(heading);
    for (const warning of this.warnings) this.context.warnings?.warn(warning);
  }

  /** All is text, except that a null without quotes is a symbol of how it was written. */
  private content(): unknown {
    visit(this.document, {
      Scalar: (role, node) => {
        const isBare = role !== 'key' && node.type === 'PLAIN' && !node.tag;
        if (isBare && !this.options.literal && typeof node.value === 'string' && NULL.test(node.value))
          node.value = Symbol(node.value);
      },
    });
    try {
      return this.document.toJS();
    } catch {
      throw new SetupError(
        `${this.name}: a value starts with * and is not a YAML alias. Put quotes around it.`,
      );
    }
  }

  /** Of the last step of the path that is written there. */
  private lineOf(path: Path): number {
    let node: unknown = this.document.contents;
    let offset = 0;
    for (const step of path) {
      const pair = isMap(node)
        ? node.items.find(({ key }) => isScalar(key) && key.value === step)
        : undefined;
      const written = isSeq(node) ? node.items[Number(step)] : pair?.key;
      if (!isNode(written)) break;
      offset = written.range?.[0] ?? offset;
      node = pair ? pair.value : written;
    }
    return Math.max(1, this.lines.linePos(offset).line);
  }

  /** Done after parsing, so that no character in a secret can change the file's structure. */
  private interpolate(value: unknown, path: Path, onNull: OnNull): unknown {
    const inside = (item: unknown, step: PropertyKey): unknown =>
      this.interpolate(item, [...path, step], onNull);
    if (Array.isArray(value)) return value.map(inside).filter((item) => item !== undefined);
    if (typeof value === 'object' && value !== null) {
      const entries = Object.entries(value).map(([key, item]) => [key, inside(item, key)]);
      return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
    }
    if (typeof value === 'symbol') return onNull(path, value.description ?? '');
    if (typeof value !== 'string') return value;
    const text = this.fill(value, path);
    // `${NAME:-}` is how a shell says that a variable is optional.
    return text === '' && value !== '' ? onNull(path, value) : text;
  }

  private fill(text: string, path: Path): string {
    const { variables } = this;
    const read = path.at(-1) === 'clientSecret' ? 'password' : 'secret';
    const lookup = {
      valueOf: (name: string) => variables[read](name, String),
      missing: (name: string) => {
        // One that is set and cannot be read has its own fault.
        if (variables.hasSecret(name)) return;
        const cure = variables.text('CONFIG_DIR') ? ' Add it to broker.env, in CONFIG_DIR.' : '';
        this.fault(path, `needs the variable ${name}, which is not set.${cure}`);
      },
    };
    return fillPlaceholders(text, lookup, this.options.literal);
  }
}
