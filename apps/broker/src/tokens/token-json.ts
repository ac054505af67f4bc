import type { Token } from './tokens.dto.js';

const NEEDS_ESCAPE = /[^\x20\x21\x23-\x5b\x5d-\x7e]/;
const BEYOND_ASCII = /[\x7f-\uffff]/g;

function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

function quote(text: string | null): string {
  if (text === null) return 'null';
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text).replace(BEYOND_ASCII, unicodeEscape) : `"${text}"`;
}

/** Quicker than `JSON.stringify`, and pure ASCII, so that it needs neither measuring nor encoding. */
export function tokenJson(token: Token): string {
  return (
    `{"accessToken":${quote(token.accessToken)},"tokenType":"Bearer","tokenId":${quote(token.tokenId)},` +
    `"expiresAt":${quote(token.expiresAt)},"expiresIn":${token.expiresIn},"userId":${quote(token.userId)},` +
    `"provider":${quote(token.provider)},"workspace":${quote(token.workspace)},` +
    `"scopes":[${token.scopes.map(quote).join()}]}`
  );
}
