import { existsSync } from 'node:fs';
import type { Warnings } from './warnings.js';
import { type Environment, readTextFile } from './environment.js';
import { homePath } from './home-path.js';
import { hasStrayQuotes, unquoted } from './quotes.js';
import { SetupError } from './setup-error.js';

/** Turns a variable's text into its value, or throws a SetupError that continues the variable's name. */
export type Parser<Value> = (text: string) => Value;

/** Reads variables and collects their faults, so that all can be reported together. */
export class Variables {
  private readonly faults: string[] = [];

  constructor(
    readonly environment: Environment,
    private readonly warnings?: Warnings,
  ) {}

  /** An empty variable counts as unset: compose files and templates pass those along. */
  text(name: string): string | undefined {
    return unquoted(this.written(name)) || undefined;
  }

  /** A folder that was once created with the quotes in its name may hold a database, so it is still the one. */
  path(name: string): string | undefined {
    const typed = existsSync(this.written(name)) ? this.written(name) : this.text(name);
    const path = typed && homePath(typed);
    if (path && /^[~$%]/.test(path)) {
      const cure = `move what it holds to where it was meant to be, or start the path with ./`;
      this.warn(
        name,
        `names a path under the working directory, in a folder whose name starts with ${path[0]}: ${cure}`,
      );
    }
    return path;
  }

  hasSecret(name: string): boolean {
    return (this.text(name) ?? this.text(`${name}_FILE`)) !== undefined;
  }

  value<Value>(name: string, parse: Parser<Value>): Value | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : this.attempt(name, () => namingQuotes(parse, text));
  }

  secret<Value>(name: string, parse: Parser<Value>): Value | undefined {
    return this.password(name, (text) => parse(unquoted(text)));
  }

  /** A secret that may hold any character, so that quotes around it have to count as part of it. */
  password<Value>(name: string, parse: Parser<Value>): Value | undefined {
    const path = this.path(`${name}_FILE`);
    if (path === undefined) {
      if (this.text(name) === undefined) return undefined;
      return this.attempt(name, () => namingQuotes(parse, this.written(name)));
    }
    return this.attempt(`${name}_FILE`, () => {
      if (this.text(name) !== undefined) throw new SetupError(`and ${name} are both set: keep one.`);
      return namingQuotes(parse, namingQuotes(readSecretFile, path));
    });
  }

  attempt<Value>(name: string, read: () => Value): Value | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof SetupError)) throw error;
      this.fault(name, error.message);
      return undefined;
    }
  }

  fault(name: string, message: string): void {
    this.faults.push(`${name} ${message}`);
  }

  warn(name: string, message: string): void {
    this.warnings?.warn(`${name} ${message}`);
  }

  throwFaults(heading = 'The settings are not valid:'): void {
    if (this.faults.length === 0) return;
    throw new SetupError([heading, ...this.faults].join(this.faults.length === 1 ? ' ' : '\n  - '));
  }

  private written(name: string): string {
    this.warnings?.noteRead(name);
    return this.environment[name]?.trim() ?? '';
  }
}

function namingQuotes<Value>(parse: Parser<Value>, text: string): Value {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof SetupError && hasStrayQuotes(unquoted(text)))) throw error;
    throw new SetupError('has quotes in its value, which make it invalid: remove them.');
  }
}

function readSecretFile(path: string): string {
  try {
    const text = readTextFile(path).trim();
    if (text === '') throw new SetupError('names an empty file.');
    return text;
  } catch (error) {
    // The path is left out: the usual mistake is to put the secret itself in the _FILE variable.
    throw new SetupError((error as Error).message.replace(path, 'names a file that'));
  }
}
