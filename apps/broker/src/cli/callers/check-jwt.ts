import type { JWTPayload } from 'jose';
import type { Settings } from '#config';
import { CallerEntries, type CallerEntry } from '../../callers/jwt/caller-entry.js';
import { JwtJudge } from '../../callers/jwt/jwt-judge.js';
import { permissionsOf } from '../../callers/permissions/permissions.js';
import { powersOf, type Report } from './report.js';

/** A Date holds no later one, and an issuer may sign any number. */
const LATEST_TIME = 8.64e15;

/** The claims that decide, and no others: a token may hold a person's details. */
function relevant(claims: JWTPayload, entries: readonly CallerEntry[]): Record<string, unknown> {
  const asked = entries
    .filter(({ issuer }) => issuer === claims.iss)
    .flatMap((entry) => [
      entry.audienceClaim,
      ...Object.keys(entry.claims),
      ...(entry.userClaim ? [entry.userClaim] : []),
    ]);
  const names = ['iss', 'aud', 'sub', ...asked, 'exp', ...('nbf' in claims ? ['nbf'] : [])];
  return Object.fromEntries(names.map((name) => [name, Object.hasOwn(claims, name) ? claims[name] : null]));
}

export async function checkJwt(token: string, settings: Settings): Promise<Report> {
  const { all: entries } = await CallerEntries.load(settings);
  const { accepted, unavailable, reasons, claims } = await new JwtJudge(entries, settings).judge(token);
  if (!accepted || !claims) {
    const issuers = [...new Set(entries.map(({ issuer }) => issuer))];
    const stranger = claims && !issuers.includes(claims.iss ?? '');
    return {
      result: unavailable ? 'unavailable' : 'refused',
      kind: 'jwt',
      reasons: stranger ? [...reasons, `The file's issuers are: ${issuers.join(', ')}`] : reasons,
      claims: claims && relevant(claims, entries),
    };
  }
  const { id, name } = accepted.entry;
  return {
    result: 'accepted',
    kind: 'jwt',
    reasons,
    id,
    name,
    userId: accepted.userId,
    subject: typeof claims.sub === 'string' ? claims.sub : undefined,
    powers: powersOf(permissionsOf(accepted.entry)),
    expiresAt: new Date(Math.min((claims.exp ?? 0) * 1000, LATEST_TIME)),
  };
}
