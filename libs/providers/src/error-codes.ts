// Finds a provider's listed errors in a reply. A value counts only as a whole, since a match can end a grant.
import type { ProviderDefinition } from './definition.js';
import type { FailureKind } from './failure.js';

export type ErrorRules = Pick<ProviderDefinition, 'deadGrantErrors' | 'suspendedErrors' | 'clientErrors'>;

export interface Refusal {
  status: number;
  fields?: object;
  /** OAuth's own field. */
  error?: string;
  message?: string;
}

export interface ListedError {
  kind: FailureKind;
  /** The reply's value that is on the list. */
  value: string;
}

export const STANDARD_ERROR =
  /^(invalid_(request|client|grant|scope|target)|unauthorized_client|access_denied|authorization_pending|expired_token)$/;
const TEMPORARY_ERRORS = ['server_error', 'temporarily_unavailable'];
/** Vendors' codes that can only be about the client, whoever sends them. */
const CLIENT_FAULTS = [
  ...['deleted_client', 'disabled_client', 'unknown_client', 'client_disabled', 'client_not_found'],
  ...['invalid_client_id', 'invalid_client_secret', 'invalid_client_credentials', 'bad_client_secret'],
  ...['incorrect_client_credentials', 'application_suspended', 'app_not_found'],
];
const CODE_FIELD = /^(errors?|(error_?)?(codes?|type|message)|status|reason|\.tag)$/i;
const MAX_DEPTH = 4;

function codesIn(value: unknown, depth = 0): string[] {
  if (typeof value === 'string' || typeof value === 'number') return [String(value)];
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return [];
  return Object.entries(value)
    .filter(([name]) => Array.isArray(value) || CODE_FIELD.test(name))
    .flatMap(([, inner]) => codesIn(inner, depth + 1));
}

/** What stands elsewhere than in `error`. One of OAuth's codes there is not overruled by another of them. */
function vendorCodes({ status, fields, error, message }: Refusal): string[] {
  if (status >= 300 && status < 400) return [];
  if (error === undefined) return [...codesIn(fields), ...codesIn(message)];
  const isStandard = STANDARD_ERROR.test(error);
  const isOAuths = (code: string): boolean => STANDARD_ERROR.test(code) || TEMPORARY_ERRORS.includes(code);
  return codesIn(fields).filter((code) => code !== error && !(isStandard && isOAuths(code)));
}

/** A list may narrow a code by its status, as in `401 access_denied`, or by its words, as in `invalid_request: Expired`. */
export function listedError(refusal: Refusal, rules: ErrorRules): ListedError | undefined {
  const { status, error, message } = refusal;
  const own = error === undefined ? [] : [error];
  const narrowed = own.flatMap((code) => [`${status} ${code}`, ...(message ? [`${code}: ${message}`] : [])]);
  const elsewhere = vendorCodes(refusal);
  // The most exact first. Where a reply blames both the client and the grant, the grant is kept.
  const readings: [FailureKind, string[], string[]][] = [
    ['temporary', TEMPORARY_ERRORS, own],
    ['client', rules.clientErrors, [...narrowed, ...elsewhere]],
    ['dead', rules.deadGrantErrors, [...narrowed, ...own]],
    ['suspended', rules.suspendedErrors, own],
    ['client', rules.clientErrors, own],
    ['client', CLIENT_FAULTS.filter((code) => !rules.deadGrantErrors.includes(code)), [...own, ...elsewhere]],
    ['temporary', TEMPORARY_ERRORS, elsewhere],
    ['dead', rules.deadGrantErrors, elsewhere],
  ];
  for (const [kind, list, values] of readings) {
    const value = values.find((each) => list.includes(each));
    if (value !== undefined) return { kind, value };
  }
  return undefined;
}
