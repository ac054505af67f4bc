import { printable } from '#providers';
import {
  ACCESS_LIMITS,
  type LimitValues,
  limitsToJson,
  type NamedLimit,
  type Permissions,
  shownLimits,
} from '../../callers/permissions/permissions.js';
import { table } from '../output.js';

/** What `callers check` found. It holds no part of the credential but a JWT's claims. */
export interface Report {
  result: 'accepted' | 'refused' | 'unavailable';
  kind: 'jwt' | 'api_key' | 'user_key' | 'admin_key';
  /** Why it is refused; or, for a JWT that is accepted, why earlier entries did not match. */
  reasons: string[];
  /** Of the key or the entry. A user key has its minter's. */
  id?: string;
  name?: string;
  userId?: string;
  workspace?: string;
  subject?: string;
  /** A limit that is null does not apply. */
  powers?: LimitValues & Pick<Permissions, 'scopes'>;
  expiresAt?: Date | null;
  /** As a JWT that was not accepted states them. */
  claims?: Record<string, unknown>;
}

const RESULTS = { accepted: 'Accepted', refused: 'Refused', unavailable: 'Undecided' };
const KINDS = { jwt: 'JWT', api_key: 'API key', user_key: 'user key', admin_key: 'admin key' };
const OWNERS = { jwt: 'Entry', api_key: 'Key', user_key: 'Minted by', admin_key: 'Key' };
const MAX_CLAIM_LENGTH = 500;

export function powersOf(permissions: Permissions): Report['powers'] {
  return { scopes: permissions.scopes, ...shownLimits(limitsToJson(permissions), ACCESS_LIMITS) };
}

function limitRows({ label, input }: NamedLimit, value: unknown): unknown[][] {
  if (value === null) return [[label, input.type === 'list' ? 'all' : 'none']];
  if (input.type !== 'lines') return [[label, value]];
  // A minted key may hold its minter's list beside its own.
  const lists = ((value as unknown[]).every(Array.isArray) ? value : [value]) as string[][];
  return lists.map((lines, index) => [index === 0 ? label : 'and one of', lines.join('; ')]);
}

function permissionRows({ powers, expiresAt }: Report): unknown[][] {
  if (!powers) return [];
  return [
    ['Scopes', powers.scopes],
    ...ACCESS_LIMITS.flatMap((limit) => limitRows(limit, powers[limit.name])),
    ['Expires', expiresAt ?? 'never'],
  ];
}

/** As JSON, so that a stray space shows, and a list or a number differs from a text. */
function claimRow([name, value]: [string, unknown]): string[] {
  const time = ['exp', 'nbf'].includes(name) && typeof value === 'number' && new Date(value * 1000).toJSON();
  const text = value === null ? 'missing' : printable(JSON.stringify(value), MAX_CLAIM_LENGTH);
  return [`  ${name}`, time ? `${text} (${time})` : text];
}

export function describeReport(report: Report): string {
  const { result, kind, reasons, id, name, userId, workspace, subject, claims } = report;
  const facts = [
    [OWNERS[kind], id && `${name} (${id})`],
    ['User', userId ?? (report.powers && 'any')],
    ['Workspace', workspace],
    ['Subject', subject],
  ].filter(([, value]) => value !== undefined);
  return [
    `${RESULTS[result]}: ${KINDS[kind]}`,
    ...reasons.map((reason) => (result === 'accepted' ? `  Passed over ${reason}` : `  ${reason}`)),
    table([...facts, ...permissionRows(report)]),
    claims && `The token states, unverified:\n${table(Object.entries(claims).map(claimRow))}`,
  ]
    .filter(Boolean)
    .join('\n');
}
