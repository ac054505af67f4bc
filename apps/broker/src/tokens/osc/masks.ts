// OSC returns an instance's options and logs in clear, and some hold a lasting PAT.
import type { Permissions } from '../../callers/permissions/permissions.js';
import { fieldOf, parseJson } from '../../server/http/json.js';

/** Needs no escaping in JSON, a URL or HTML. */
export const MASK = 'osc-broker-masked-token';

/** A JWT from its first dot. The header is found afterwards, so that a long run of letters is read only once. */
const PAYLOAD_AND_SIGNATURE = /\.(eyJ[\w-]+)\.[\w-]+/g;
const HEADER = /eyJ[\w-]*$/;
const MAX_HEADER_LENGTH = 256;
const MAX_TOKEN_LENGTH = 8192;
const TOKEN_CHARACTER = /[\w.-]/;
const TOKEN_START = /eyJ|ey?$/;

/** Whoever could ask for the PAT has no use for masks. A caller with `oscServices` cannot. */
export function mayHoldPat({ scopes, oscServices }: Permissions): boolean {
  return scopes.includes('tokens:read') && oscServices.length === 0;
}

/** Another issuer's JWT may be an option that the caller needs. */
function isOscs(payload: string): boolean {
  const claims = parseJson(Buffer.from(payload, 'base64url'));
  const issuer = fieldOf(claims, 'iss');
  return (
    ['tenantId', 'patId'].some((name) => fieldOf(claims, name) !== undefined) ||
    (typeof issuer === 'string' && issuer.includes('osaas'))
  );
}

/** Masks the tokens that begin before `border`. `rest` is what follows both them and the border. */
function maskBefore(text: string, border: number): { masked: string; rest: string } {
  const pattern = new RegExp(PAYLOAD_AND_SIGNATURE);
  let masked = '';
  let done = 0;
  for (let match; (match = pattern.exec(text));) {
    if (!isOscs(match[1]!)) {
      // What looked like its signature may be a token's payload.
      pattern.lastIndex = match.index + 1;
      continue;
    }
    const header = HEADER.exec(text.slice(Math.max(done, match.index - MAX_HEADER_LENGTH), match.index));
    const start = match.index - (header?.[0].length ?? 0);
    if (start >= border) break;
    masked += text.slice(done, start) + MASK;
    done = pattern.lastIndex;
  }
  const end = Math.max(done, border);
  return { masked: masked + text.slice(done, end), rest: text.slice(end) };
}

export function maskTokens(text: string): string {
  return maskBefore(text, text.length).masked;
}

/** For a text that goes on. `rest` may be the start of a token, and belongs before the next piece. */
export function maskTokensSoFar(text: string): { masked: string; rest: string } {
  const earliest = Math.max(0, text.length - MAX_TOKEN_LENGTH);
  let lastWord = text.length;
  while (lastWord > earliest && TOKEN_CHARACTER.test(text.charAt(lastWord - 1))) lastWord--;
  const start = text.slice(lastWord).search(TOKEN_START);
  return maskBefore(text, start < 0 ? text.length : lastWord + start);
}
