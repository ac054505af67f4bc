import { type Document, visit } from 'yaml';
import { hasLookalike } from './placeholders.js';
import { hasInvisibleEdge } from './quotes.js';

export interface YamlWarning {
  offset: number;
  message: string;
}

/** Not the `//` of a URL, nor the wildcard that a path starts with. */
const COMMENT = /(^|\s)(\/\/|\/\*(?![/*]*(\/|$)))/;

function aboutValue(text: string, isPlain: boolean, comment: string): string | undefined {
  if (hasLookalike(text))
    return 'a value is taken as typed. Only ${NAME} and ${NAME:-default} are filled in.';
  if (hasInvisibleEdge(text)) return 'a value starts or ends with an invisible character: type it again.';
  if (isPlain && /^\S+$/.test(comment))
    return 'a value ends at the #, which starts a comment: put the value in quotes, or a space after the #.';
  if (isPlain && COMMENT.test(text))
    return 'a value has // or /* in it, which counts as part of it: start a comment with #, or use quotes.';
  if (isPlain && /^[“”‘’„]|[“”]$/.test(text))
    return 'a value has curly quotes, which count as part of it: use straight ones.';
  if (/^[^\n{]+\n$/.test(text) && !text.includes('${'))
    return 'a value ends in a line break, which counts as part of it: write |- or >- in place of | or >.';
  return undefined;
}

/** The likeliest cure for a file that does not parse. */
export function hintFor(text: string): string {
  if (/^```/m.test(text)) return 'Remove the lines of ``` that were copied with it.';
  if (/^[ \t]*\u00a0|[:-]\u00a0/m.test(text))
    return 'It has no-break spaces, as text from a web page may: replace them with plain ones.';
  if (/^ *\t/m.test(text)) return 'Indent with spaces, not tabs.';
  if (/^\s*\/[/*]/m.test(text))
    return 'In YAML, start a comment with #. In JSON, check the commas and quotes.';
  return 'Check the indentation, and put quotes around "${NAME}".';
}

/** Where a name or an item of a list has another language's comment in it, and so would count although it is meant not to. */
export function foreignCommentIn(document: Document): number | undefined {
  let offset: number | undefined;
  visit(document, {
    Scalar(role, { value, type, range }) {
      if (role !== 'value' && type === 'PLAIN' && COMMENT.test(String(value))) offset ??= range?.[0];
    },
  });
  return offset;
}

function aboutName(text: string): string | undefined {
  if (text.includes('${')) return 'a name is taken as typed: variables are filled in only in values.';
  return aboutQuotedComment(text);
}

function aboutQuotedComment(text: string): string | undefined {
  return /^(\/\/|#)/.test(text)
    ? '// and # start no comment inside quotes, so this counts: remove it.'
    : undefined;
}

/** What is valid YAML, and does not mean what it seems to. */
export function warningsIn(document: Document): YamlWarning[] {
  const warnings = document.warnings
    .filter(({ code }) => code === 'TAG_RESOLVE_FAILED')
    .map(({ pos }) => ({
      offset: pos[0],
      message: 'a word that starts with ! is a YAML tag, and is dropped: put the value in quotes.',
    }));
  visit(document, {
    Scalar(role, { value, type, comment, range }) {
      if (typeof value !== 'string') return;
      const message =
        role === 'key'
          ? aboutName(value)
          : (aboutValue(value, type === 'PLAIN', comment ?? '') ??
            (role !== 'value' && aboutQuotedComment(value)));
      if (message) warnings.push({ offset: range?.[0] ?? 0, message });
    },
  });
  return warnings;
}
