import { existsSync, readFileSync, statSync } from 'node:fs';
import { SetupError } from './setup-error.js';

export type Environment = Readonly<Record<string, string | undefined>>;

const MAX_FILE_BYTES = 1024 * 1024;

function encodingOf(bytes: Buffer): string {
  // Without a byte-order mark, UTF-16 shows in the zero half of the first ASCII character.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return 'utf-16be';
  return 'utf-8';
}

/** Reads a file that a person saved: UTF-8 or UTF-16, any line ending, with or without a byte-order mark. */
export function readTextFile(path: string): string {
  let bytes: Buffer | undefined;
  try {
    if (statSync(path).size <= MAX_FILE_BYTES) bytes = readFileSync(path);
  } catch (error) {
    throw new SetupError(`${path} cannot be read (${(error as NodeJS.ErrnoException).code}).`);
  }
  if (!bytes) throw new SetupError(`${path} is larger than 1 MiB.`);
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    // eslint-disable-next-line no-control-regex -- DOS tools end a file with Ctrl-Z
    return text.replace(/\r+\n?/g, '\n').replace(/\x1a$/, '');
  } catch {
    throw new SetupError(`${path} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

const ASSIGNMENT = /^(?:export\s+)?([A-Za-z_][\w.-]*)\s*=(.*)$/;
const QUOTED = /^\s*(["'])(.*?)\1\s*(?:#.*)?$/;

/**
 * As in docker compose, `#` starts a comment only after white space. dotenv would cut a password at its `#`
 * without a word, and skips the lines it cannot read.
 */
export function parseEnvFile(text: string, path: string): Record<string, string> {
  const values: Record<string, string> = {};
  text.split('\n').forEach((rawLine, index) => {
    const line = rawLine.trim();
    if (line === '' || line.startsWith('#')) return;
    const [, name, rest = ''] = ASSIGNMENT.exec(line) ?? [];
    if (!name) throw new SetupError(`${path}, line ${index + 1}: expected NAME=value.`);
    const quoted = QUOTED.exec(rest)?.[2];
    if (quoted === undefined && /^\s*["'“”‘’]/.test(rest)) {
      throw new SetupError(
        `${path}, line ${index + 1}: ${name} needs a pair of straight quotes on one line.`,
      );
    }
    values[name] = quoted ?? rest.replace(/\s#.*$/, '').trim();
  });
  return values;
}

/** The process's environment, over `.env` in the working directory. */
export function loadEnvironment(path = '.env'): Environment {
  // An empty variable counts as unset, so it must not hide the file's value either.
  const set = Object.entries(process.env).filter(([, value]) => value?.trim());
  return { ...(existsSync(path) ? parseEnvFile(readTextFile(path), path) : {}), ...Object.fromEntries(set) };
}
