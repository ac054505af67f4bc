// The forms that a caller's limits take, and the ways between them.
import type { Cap } from './caps.js';
import type { Limit } from './limit.js';
import { CONFINED_SCOPES, LIMITS, type SCOPES } from './schema.js';

type Schema = typeof LIMITS;
export type LimitName = keyof Schema;
export type Scope = (typeof SCOPES)[number];

/** As a request or a file gives them. */
export type WrittenLimits = { [Name in LimitName]?: Parameters<Schema[Name]['hold']>[0] };
/** As a reply lists them: null if it does not apply. */
export type ShownLimits = { [Name in LimitName]: NonNullable<WrittenLimits[Name]> | null };
/** As a caller holds them: undefined or an empty list if it does not apply. */
export type HeldLimits = { [Name in LimitName]: ReturnType<Schema[Name]['hold']> };
export type LimitValues = Partial<Record<LimitName, unknown>>;

/** What a caller may do. */
export interface Permissions extends HeldLimits {
  scopes: readonly string[];
  /** The one user that it acts for, and perhaps their one workspace. */
  userId?: string;
  workspace?: string;
  /** Of a minted key: they count its instances too. */
  minterCaps?: Cap[];
}

export interface WrittenPermissions extends WrittenLimits {
  scopes: readonly string[];
}

export type NamedLimit = Limit & { name: LimitName };

export const ALL_LIMITS = Object.entries(LIMITS).map(([name, limit]) => ({ ...limit, name }) as NamedLimit);
/** `rateLimit` alone bounds load, not what a caller reaches. An admin key may have it, and user keys share their minter's. */
export const ACCESS_LIMITS = ALL_LIMITS.filter(({ name }) => name !== 'rateLimit');

const CONFINING_LIMITS = ALL_LIMITS.filter(({ confines }) => confines);
export const USER_KEY_LIMITS = ACCESS_LIMITS.filter(({ name }) => name !== 'app');

export function byLimit<Values extends LimitValues>(
  valueOf: (limit: NamedLimit) => unknown,
  limits = ALL_LIMITS,
): Values {
  return Object.fromEntries(limits.map((limit) => [limit.name, valueOf(limit)])) as Values;
}

export function applies(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : value !== undefined && value !== null;
}

export function isConfined(held: HeldLimits): boolean {
  return CONFINING_LIMITS.some(({ name }) => applies(held[name]));
}

/** Done when a credential is checked, so that a request reads plain fields. */
export function permissionsOf(written: LimitValues & Pick<Permissions, 'scopes'>): Permissions {
  return {
    scopes: written.scopes,
    ...byLimit<HeldLimits>((limit) => limit.hold(written[limit.name] ?? undefined)),
  };
}

export function shownLimits(values: LimitValues, limits = ALL_LIMITS): ShownLimits {
  return byLimit(({ name }) => (applies(values[name]) ? values[name] : null), limits);
}

/** A sentence for each limit that applies. For a key as it is written or listed, pass `permissionsOf(key)`. */
export function limitsInWords(held: HeldLimits): string[] {
  return ALL_LIMITS.filter(({ name }) => applies(held[name])).map((limit) =>
    limit.inWords(held[limit.name]!),
  );
}

export function limitsToJson(held: HeldLimits): LimitValues {
  return byLimit(({ name, json }) => (json ? json.from(held[name]) : held[name]));
}

/** As a request could have given them. */
export function writtenLimits(held: HeldLimits): LimitValues {
  const json = limitsToJson(held);
  return byLimit((limit) => (limit.written ? limit.written(held[limit.name]) : json[limit.name]));
}

export function limitsFromJson(values: LimitValues): HeldLimits {
  return byLimit((limit) => {
    const value = values[limit.name];
    if (value === undefined) return limit.hold();
    return limit.json ? limit.json.toHeld(value) : value;
  });
}

function wayRound({ name, confines }: NamedLimit, scopes: readonly string[]): string | undefined {
  const scope = confines && scopes.find((each) => !CONFINED_SCOPES.includes(each));
  return (
    scope &&
    `${name} cannot be combined with the scope ${scope}, which is a way round it. Such a key may have ${CONFINED_SCOPES.join(', ')}.`
  );
}

/** Why these may not be given together, starting with the field at fault. */
export function faultInPermissions(
  asked: WrittenPermissions,
  inherited: LimitValues = {},
): string | undefined {
  const { scopes } = asked;
  const given = ACCESS_LIMITS.filter(({ name }) => applies(asked[name]));
  const limits = ALL_LIMITS.map(({ name }) => name).filter((name) => applies(asked[name] ?? inherited[name]));
  const providers = asked.providers ?? (inherited.providers as string[] | undefined) ?? [];
  const fault = given
    .map(
      (limit) => wayRound(limit, scopes) ?? limit.fault?.({ scopes, limits, providers }, asked[limit.name]),
    )
    .find(Boolean);
  if (!scopes.includes('admin') || given.length === 0 || fault?.includes('admin')) return fault;
  return 'scopes must not hold admin in a limited key: it could make itself an unlimited one.';
}

/** As `faultInPermissions`, for what only a caller that is bound to a user may not have. */
export function faultInBoundScopes(scopes: readonly string[]): string | undefined {
  if (!scopes.includes('mcp') || scopes.every((scope) => scope === 'mcp')) return undefined;
  return 'scopes must hold nothing beside mcp for one user: with another scope, an agent could go round its profile.';
}
