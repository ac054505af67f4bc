import {
  decodeJwt,
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  type ProtectedHeaderParameters,
} from 'jose';
import { IDENTIFIER, matches } from '../../server/http/fields.js';
import { type CallerEntry, oncePerSource } from './caller-entry.js';
import { fetchKeys, type FetchSettings } from './fetch-keys.js';
import { IssuerKeys, KeysUnavailableError } from './issuer-keys.js';

export const MAX_JWT_LENGTH = 8192;
export const LEEWAY_SECONDS = 60;
export const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];

interface Candidate {
  entry: CallerEntry;
  keys: IssuerKeys;
}

export interface Acceptance extends Candidate {
  userId?: string;
  signer: string;
}

export interface Verdict {
  accepted?: Acceptance;
  /** An issuer's keys could not be had, so nothing is decided. */
  unavailable?: boolean;
  /** Why each entry before the verdict did not match. They quote nothing from the token. */
  reasons: string[];
  /** As the token states them: true only if it was accepted. */
  claims?: JWTPayload;
}

/** A list or an object has no one text, and so matches nothing. */
function textOf(claims: JWTPayload, name: string): string | undefined {
  const value = claims[name];
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return String(value);
  return typeof value === 'string' ? value : undefined;
}

function mismatchOf(
  { audience, audienceClaim, claims: wanted, userClaim }: CallerEntry,
  claims: JWTPayload,
): string | undefined {
  if (![claims[audienceClaim]].flat().includes(audience)) return `its ${audienceClaim} is not ${audience}`;
  for (const [name, texts] of Object.entries(wanted)) {
    if (!texts.some((text) => text === textOf(claims, name)))
      return `its claim ${name} is none of the entry's values`;
  }
  if (userClaim !== undefined && (claims[userClaim] ?? null) === null)
    return `its claim ${userClaim} is missing`;
  return undefined;
}

function timeFault(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'it has expired';
  if (!(error instanceof errors.JWTClaimValidationFailed)) throw error;
  if (error.reason === 'missing') return `it has no ${error.claim}`;
  return error.reason === 'check_failed' ? 'it is not valid yet' : `its ${error.claim} is not a number`;
}

/** The word of the first entry whose claims the token states. */
async function decide(
  { entry, keys }: Candidate,
  token: string,
  kid: unknown,
  claims: JWTPayload,
): Promise<Pick<Verdict, 'accepted' | 'unavailable'> & { refusal?: string }> {
  const { issuer, userClaim } = entry;
  const userId = userClaim && textOf(claims, userClaim);
  if (userClaim && !matches(IDENTIFIER, userId)) return { refusal: `its claim ${userClaim} is no user id.` };
  const options = { issuer, algorithms: ALGORITHMS, requiredClaims: ['exp'], clockTolerance: LEEWAY_SECONDS };
  try {
    const signer = await keys.signerOf(token, kid, options);
    return signer
      ? { accepted: { entry, userId, keys, signer } }
      : { refusal: "none of the issuer's keys signed it." };
  } catch (error) {
    if (!(error instanceof KeysUnavailableError)) return { refusal: `${timeFault(error)}.` };
    return { unavailable: true, refusal: `the issuer's keys cannot be fetched. ${error.message}` };
  }
}

function decode(token: string): { header: ProtectedHeaderParameters; claims: JWTPayload } | undefined {
  try {
    return { header: decodeProtectedHeader(token), claims: decodeJwt(token) };
  } catch {
    return undefined;
  }
}

/** Finds the entry of the callers file that a JWT matches. Only the file says which hosts are asked for keys. */
export class JwtJudge {
  private readonly byIssuer = new Map<string, Candidate[]>();
  private readonly byEntryId = new Map<string, IssuerKeys>();

  constructor(
    entries: readonly CallerEntry[],
    settings: FetchSettings,
    onFailure: (issuer: string, cause: string) => void = () => undefined,
  ) {
    const keysOf = oncePerSource(
      (source) =>
        new IssuerKeys(
          () => fetchKeys(source, settings),
          (cause) => onFailure(source.issuer, cause),
        ),
    );
    for (const entry of entries) {
      const { issuer } = entry;
      const keys = keysOf(entry);
      this.byEntryId.set(entry.id, keys);
      this.byIssuer.set(issuer, [...(this.byIssuer.get(issuer) ?? []), { entry, keys }]);
    }
  }

  keysOf(entryId: string): IssuerKeys | undefined {
    return this.byEntryId.get(entryId);
  }

  async judge(token: string): Promise<Verdict> {
    if (this.byIssuer.size === 0) return { reasons: ['It is no API key, and CALLERS_FILE lists no caller.'] };
    if (token.length > MAX_JWT_LENGTH)
      return { reasons: [`It is longer than ${MAX_JWT_LENGTH} characters.`] };
    const { header, claims } = decode(token) ?? {};
    if (!header || !claims) return { reasons: ['It is not a signed JWT.'] };
    if (!ALGORITHMS.includes(header.alg ?? ''))
      return { claims, reasons: [`Its algorithm is none of ${ALGORITHMS.join(', ')}.`] };
    const candidates = this.byIssuer.get(claims.iss ?? '');
    if (!candidates) return { claims, reasons: ['No entry has its iss as issuer.'] };

    const reasons: string[] = [];
    for (const candidate of candidates) {
      const mismatch = mismatchOf(candidate.entry, claims);
      if (mismatch) {
        reasons.push(`${candidate.entry.name}: ${mismatch}.`);
        continue;
      }
      // A later entry may be wider, so it gets no say even if this one refuses.
      const { refusal, ...decision } = await decide(candidate, token, header.kid, claims);
      if (refusal) reasons.push(`${candidate.entry.name}: ${refusal}`);
      return { ...decision, claims, reasons };
    }
    return { claims, reasons };
  }
}
