import { compactVerify, createLocalJWKSet, errors, type JWK } from 'jose';
import { SetupError } from '#config';
import { type ProviderDefinition, ProviderError } from '#providers';
import { type CallerEntry, type KeySource, oncePerSource } from '../../callers/jwt/caller-entry.js';
import { fetchKeys, type FetchSettings } from '../../callers/jwt/fetch-keys.js';
import { ALGORITHMS } from '../../callers/jwt/jwt-judge.js';
import type { Finding } from '../health/snapshot.js';

type Outcome = Omit<Finding, 'check'>;

const GITHUB_ACTIONS = 'token.actions.githubusercontent.com';
/** Unlike names, these never pass to somebody else. */
const GITHUB_IDS = ['repository_id', 'repository_owner_id'];

/** A key is usable if a token without a signature gets as far as failing for that. */
async function isUsable(key: JWK): Promise<boolean> {
  const attempts = ALGORITHMS.map(async (alg) => {
    const header = Buffer.from(JSON.stringify({ alg })).toString('base64url');
    await compactVerify(`${header}..`, createLocalJWKSet({ keys: [key] }));
  });
  return (await Promise.allSettled(attempts)).some(
    (attempt) =>
      attempt.status === 'rejected' && attempt.reason instanceof errors.JWSSignatureVerificationFailed,
  );
}

function transportRemedy({ failure }: ProviderError, { jwksUri, caFile, bearerFile }: KeySource): string {
  const address = jwksUri ? 'jwksUri' : 'issuer';
  if (failure.code === 'proxy_refused')
    return 'Correct HTTPS_PROXY or HTTP_PROXY, or list the host in NO_PROXY.';
  if (failure.detail.includes('ALTNAME')) return `Write ${address} with a host that its certificate names.`;
  if (/CERT|UNABLE_TO_VERIFY/.test(failure.detail))
    return `${caFile ? 'Correct' : 'Give'} caFile: it must hold the CA that signed the issuer's certificate, and neither may have expired.`;
  if (bearerFile && failure.detail.includes('INVALID_ARG'))
    return 'Put one token, and nothing else, in bearerFile.';
  return `Check ${address}, then DNS, the firewall and HTTPS_PROXY. If those are right, the issuer is down.`;
}

function fetchFault(error: Error, source: KeySource): Outcome {
  const { message } = error;
  if (error instanceof ProviderError)
    return { result: 'fail', detail: message, remedy: transportRemedy(error, source) };
  if (error instanceof SetupError)
    return { result: 'fail', detail: message, remedy: 'Check caFile and bearerFile.' };
  // The others end in a sentence that says what to do.
  const end = message.lastIndexOf('. ') + 1;
  return { result: 'fail', detail: message.slice(0, end), remedy: message.slice(end).trim() };
}

async function checkKeys(source: KeySource, settings: FetchSettings): Promise<Outcome> {
  let keys: JWK[];
  try {
    keys = await fetchKeys(source, settings);
  } catch (error) {
    return fetchFault(error as Error, source);
  }
  const usable = (await Promise.all(keys.map(isUsable))).filter(Boolean).length;
  if (usable > 0) return { result: 'ok', detail: `Usable keys of ${source.issuer}: ${usable}.` };
  return {
    result: 'fail',
    detail: `${source.issuer} publishes no key that can check a signature.`,
    remedy: `Check ${source.jwksUri ? 'jwksUri' : 'issuer'}. It must publish a public signing key: EC, Ed25519, or RSA of 2048 bits or more.`,
  };
}

/** Whether `first` matches every token that `entry` does. */
function shadows(first: CallerEntry, entry: CallerEntry): boolean {
  return (
    (['issuer', 'audience', 'audienceClaim'] as const).every((field) => first[field] === entry[field]) &&
    [undefined, entry.userClaim].includes(first.userClaim) &&
    Object.entries(first.claims).every(([name, texts]) =>
      entry.claims[name]?.every((text) => texts.includes(text)),
    )
  );
}

function checkOrder(entries: readonly CallerEntry[]): Finding[] {
  return entries.flatMap((entry, index) => {
    const first = entries.slice(0, index).find((other) => shadows(other, entry));
    if (!first) return [];
    const detail = `${entry.name} admits nobody: ${first.name} comes first, and matches all of its tokens.`;
    const remedy = 'Put the narrower entry first, or tell the two apart by audience or claims.';
    return { check: 'order of callers', result: 'warn', detail, remedy };
  });
}

function warningsAbout(entry: CallerEntry, configured: string[]): Outcome[] {
  const { issuer, claims, userClaim, scopes, providers = [] } = entry;
  const warnings: Outcome[] = [];
  const warn = (detail: string, remedy: string): number => warnings.push({ result: 'warn', detail, remedy });
  const unknown = providers.filter((name) => !configured.includes(name));
  if (unknown.length > 0)
    warn(
      `It names providers that are not configured: ${unknown.join(', ')}.`,
      `Correct providers, or add them to PROVIDERS_FILE. Configured are: ${configured.join(', ')}.`,
    );
  if (URL.parse(issuer)?.hostname === GITHUB_ACTIONS && !GITHUB_IDS.some((id) => id in claims))
    warn(
      "It is not bound to a repository's id. A name can pass to somebody else, and sub has two formats.",
      'Add repository_id to claims.',
    );
  if (userClaim !== undefined && scopes.includes('metrics:read'))
    warn(
      "It can never use metrics:read: with userClaim, it reaches only its user's routes.",
      'Take metrics:read out of scopes.',
    );
  for (const scope of scopes.filter((each) => each.startsWith('proxy:') && !scopes.includes('proxy')))
    warn(`It can never use ${scope}, which only adds to proxy.`, 'Add proxy to scopes, or take it out.');
  return warnings;
}

export async function checkCallers(
  entries: readonly CallerEntry[],
  definitions: readonly ProviderDefinition[],
  settings: FetchSettings,
): Promise<Finding[]> {
  const configured = definitions.map(({ name }) => name);
  const keysOf = oncePerSource((source) => checkKeys(source, settings));
  const findings = entries.map(async (entry) => {
    const outcomes = [await keysOf(entry), ...warningsAbout(entry, configured)];
    return outcomes.map((outcome) => ({ check: `caller ${entry.name}`, ...outcome }));
  });
  return [...(await Promise.all(findings)).flat(), ...checkOrder(entries)];
}
