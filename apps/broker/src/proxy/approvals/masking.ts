// Makes a request fit to be shown: what looks secret is masked, and nothing else is left out or can hide.
import { isUtf8 } from 'node:buffer';
import { parseJson } from '../../server/http/json.js';

export const MASKED = '••••••';

const SECRET_NAME =
  /pass(?!ive|thr)|pwd|secret|token|credential|auth(?!or(?!i[sz]ation))|cookie|signature|private|key(?!word|frame)/i;
/** These are part of too many other words. */
const SECRET_WORD =
  /(^|[^a-zA-Z])(pat|sig|jwt|pin|dsn|PAT|JWT|PIN|DSN)(?![a-z])|(Pat|Jwt|Pin|Dsn|PAT|JWT)(?![a-z])/;
/** `secretName` says which secret is meant, and holds none. */
const ONLY_NAMES_ONE = /(name|[_-]id)$|^secrets$/i;
const OSC_SECRET_REFERENCE = /^\{\{secrets\.[\w.-]+\}\}$/;

const URL_PASSWORD = /(:\/\/[^\s:/?#@]{0,256}:)[^\s/?#@]{1,256}@/g;
const KNOWN_TOKEN =
  /(?<![\w-])(eyJ[\w-]+\.eyJ[\w-]+\.[\w-]+|(gh[pousr]_|github_pat_|glpat-|xox[abps]-|ob[ku]_)[\w-]{20,})/g;
const PRIVATE_KEY = /(-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----)\s+[A-Za-z\d+/=]{40}[A-Za-z\d+/=\s]*/g;
/** A name before its value, as in a query, an environment, YAML, XML, a multipart form or JSON within a text. */
const NAME = /(?<![\w.%-])([\w.%-]{1,64})(?:"\r\n\r\n|["'\]]?(?: ?= ?|: ?)["']?|>)(?=[^\s&"'<])/g;
/** It ends at any punctuation of a program's, or a mask could hide the rest of a command or a GraphQL mutation. */
const VALUE = /(?:(?:Bearer|Basic) )?[^\s&"'<,;|`(){}]*/y;

const JSON_TOKEN = /"(?:[^"\\]|\\.)*"|[{}[\],:]|[^\s"{}[\],:]+/g;
const MAX_INDENT = 6;
const UNSEEN = /(?![\n\t])[\p{C}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;

function looksSecret(name: string): boolean {
  return (SECRET_NAME.test(name) || SECRET_WORD.test(name)) && !ONLY_NAMES_ONE.test(name);
}

/** A character that shows nothing, or turns the text around it, could make one request look like another. */
export function visible(text: string): string {
  return text.replace(UNSEEN, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`);
}

export function maskText(given: string): string {
  const text = given
    .replace(URL_PASSWORD, `$1${MASKED}@`)
    .replace(KNOWN_TOKEN, MASKED)
    .replace(PRIVATE_KEY, `$1${MASKED}`);
  let masked = '';
  let done = 0;
  for (const { 0: lead, 1: name, index } of text.matchAll(NAME)) {
    // A closing tag has no value.
    if (index < done || !looksSecret(name!) || text.endsWith('</', index)) continue;
    VALUE.lastIndex = index + lead.length;
    if (!VALUE.exec(text)![0]) continue;
    masked += text.slice(done, index + lead.length) + MASKED;
    done = VALUE.lastIndex;
  }
  return masked + text.slice(done);
}

function maskValue(token: string, isSecret: boolean): string {
  if (!token.startsWith('"')) return isSecret && /\d/.test(token) ? MASKED : token;
  const text = JSON.parse(token) as string;
  const hidden = isSecret && text !== '' && !OSC_SECRET_REFERENCE.test(text);
  return JSON.stringify(hidden ? MASKED : maskText(text));
}

/** Token by token, since parsing would drop a repeated name and round a long number, both of which are sent. */
function maskJson(json: string): string {
  const tokens: string[] = json.match(JSON_TOKEN) ?? [];
  /** For each open object or list, whether it lies under a secret's name. */
  const within: boolean[] = [];
  let name = '';
  const isSecret = (): boolean => within.at(-1) === true || looksSecret(name);
  const newLine = (): string => (within.length > MAX_INDENT ? '' : `\n${'  '.repeat(within.length)}`);
  const shown = tokens.map((token, index) => {
    if (token === ':') return ': ';
    if (tokens[index + 1] === ':') return JSON.stringify((name = JSON.parse(token) as string));
    if (!/^[{}[\],]$/.test(token)) return maskValue(token, isSecret());
    if (token === '{' || token === '[') within.push(isSecret());
    name = '';
    if (token !== '}' && token !== ']') return /^[}\]]$/.test(tokens[index + 1]!) ? token : token + newLine();
    within.pop();
    return /^[{[]$/.test(tokens[index - 1]!) ? token : newLine() + token;
  });
  return shown.join('');
}

/** Null for one that is no text. */
export function maskBody(body: Buffer): string | null {
  if (!isUtf8(body)) return null;
  const text = body.toString();
  return visible(parseJson(body) === undefined ? maskText(text).replaceAll('\r\n', '\n') : maskJson(text));
}
