import type { Warnings } from './warnings.js';
import { hasInvisibleEdge } from './quotes.js';
import { SetupError } from './setup-error.js';

const ASSIGNMENT = /^(?:export\s+)?([A-Za-z_][\w.-]*)\s*=(.*)$/;
const QUOTED = /^\s*(["'])(.*?)\1\s*(#.*)?$/;
const BARE = /^(.*?)(?:\s(#.*))?$/;
interface Value {
  text: string;
  quote?: string;
  comment?: string;
}

function valueIn(rest: string): Value {
  const [, quote, quoted = '', after] = QUOTED.exec(rest) ?? [];
  if (quote) return { text: quoted, quote, comment: after };
  const [, bare = rest, comment] = BARE.exec(rest) ?? [];
  return { text: bare.trim(), comment };
}

/** Base64 ends in `=`, so a key on a line of its own passes for a name in mixed case, with little or nothing after it. */
function isPieceOfKey(name: string, { text, quote }: Value): boolean {
  const mixed = /[a-z]/.test(name) && /[A-Z]/.test(name);
  return mixed && !quote && (name.length >= 40 ? /^=?($|[\s,;"'\\])/ : /^=?,?$/).test(text);
}

/** Where a shell, Compose or dotenv would read the value otherwise. Single quotes say that it is meant as typed. */
function warningAbout({ text, quote, comment = '' }: Value): string | undefined {
  if (hasInvisibleEdge(text)) return 'starts or ends with an invisible character: type it again.';
  if (quote === "'") return undefined;
  if (/\$(\{\w|\(|[A-Z_][A-Z0-9_]+\b)|^%\w+%|^`.*`$/.test(text))
    return 'is taken as typed, with no variable or command filled in: write the value out, or put it in single quotes if that is meant.';
  if (quote)
    return /\\[nrt"\\]/.test(text)
      ? 'keeps its backslashes as typed: put it in single quotes if that is meant, or use a _FILE setting for several lines.'
      : undefined;
  if ((text === '' ? /^#\S/ : /^#\S+$/).test(comment))
    return 'ends at the #, which starts a comment: put the value in quotes, or a space after the #.';
  if (/\s[A-Z][A-Z0-9_]{2,}=/.test(text))
    return 'takes the rest of the line as its value: give each setting a line.';
  if (/\s(\/\/|\/\*|;)/.test(text))
    return 'has what looks like a comment in its value: start a comment with #, or use quotes.';
  if (/(;|\s\\)$/.test(text))
    return 'has the last character of the line in its value: remove it, or use quotes.';
  return undefined;
}

/**
 * As in docker compose, `#` starts a comment only after white space. dotenv would cut a password at its `#`
 * without a word, and skips the lines it cannot read.
 */
export function parseEnvFile(text: string, path: string, warnings: Warnings): Record<string, string> {
  const values = new Map<string, string>();
  text.split('\n').forEach((rawLine, index) => {
    const line = rawLine.trim();
    if (line === '' || line.startsWith('#')) return;
    const place = `${path}, line ${index + 1}`;
    const [, name, rest = ''] = ASSIGNMENT.exec(line) ?? [];
    if (!name) throw new SetupError(`${place}: expected NAME=value.`);
    const value = valueIn(rest);
    // The name is not shown, since it may be the secret.
    if (isPieceOfKey(name, value))
      return warnings.warn(
        `${place} has no effect: if it is a key or a part of one, put it on the line of its setting.`,
      );
    if (!value.quote && /^\s*["'“”‘’]/.test(rest))
      throw new SetupError(`${place}: ${name} needs a pair of straight quotes on one line.`);
    const warning = warningAbout(value);
    if (warning) warnings.warn(`${place}: ${name} ${warning}`);
    if (values.get(name) && values.get(name) !== value.text)
      warnings.warn(
        `${warnings.placeOf(name)}: ${name} has no effect, since line ${index + 1} sets it again.`,
      );
    values.set(name, value.text);
    warnings.noteWritten(name, place);
  });
  return Object.fromEntries(values);
}
