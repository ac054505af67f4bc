import { type Environment, readTextFile } from './environment.js';
import { SetupError } from './setup-error.js';

/** Turns a variable's text into its value, or throws a SetupError that continues the variable's name. */
export type Parser<Value> = (text: string) => Value;

/** Reads variables and collects their faults, so that all can be reported together. */
export class Variables {
  private readonly faults: string[] = [];

  constructor(private readonly environment: Environment) {}

  /** An empty variable counts as unset: compose files and templates pass those along. */
  text(name: string): string | undefined {
    return this.environment[name]?.trim() || undefined;
  }

  hasSecret(name: string): boolean {
    return (this.text(name) ?? this.text(`${name}_FILE`)) !== undefined;
  }

  value<Value>(name: string, parse: Parser<Value>): Value | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : this.attempt(name, () => parse(text));
  }

  secret<Value>(name: string, parse: Parser<Value>): Value | undefined {
    const path = this.text(`${name}_FILE`);
    if (path === undefined) return this.value(name, parse);
    return this.attempt(`${name}_FILE`, () => {
      if (this.text(name) !== undefined) throw new SetupError(`and ${name} are both set. Keep one.`);
      const text = readSecretFile(path);
      if (text === '') throw new SetupError('names an empty file.');
      return parse(text);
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

  throwFaults(heading = 'The settings are not valid:'): void {
    if (this.faults.length === 0) return;
    throw new SetupError([heading, ...this.faults].join('\n  - '));
  }
}

function readSecretFile(path: string): string {
  try {
    return readTextFile(path).trim();
  } catch (error) {
    // The path is left out: the usual mistake is to put the secret itself in the _FILE variable.
    throw new SetupError((error as Error).message.replace(path, 'names a file that'));
  }
}
