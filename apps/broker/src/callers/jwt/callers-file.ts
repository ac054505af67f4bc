import { X509Certificate } from 'node:crypto';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { homePath, isSafeTransport, readTextFile, type Settings } from '#config';
import { type FileContext, type OnNull, YamlFile } from '#config/yaml-file';
import { hashSecret } from '#keyring';
import { ENTRY_ID_PREFIX } from '../../events/event.js';
import { IDENTIFIER } from '../../server/http/fields.js';
import type { Input } from '../permissions/limit.js';
import {
  ACCESS_LIMITS,
  byLimit,
  faultInBoundScopes,
  faultInPermissions,
  type LimitName,
} from '../permissions/permissions.js';
import { LIMITS, SCOPES } from '../permissions/schema.js';
import type { CallerEntry } from './caller-entry.js';

const MAX_ENTRIES = 1000;
/** Never a bare number: those would be put first, and the order decides. */
const NAME = /^[A-Za-z][\w.-]{0,63}$/;

const NOT_NULL = 'must not be empty or null';

const text = z
  .string()
  .max(2048)
  .refine((value) => value.trim() !== '', NOT_NULL);
const listOf = (item: z.ZodType<string>): z.ZodArray<z.ZodType<string>> =>
  z.array(item).min(1, 'must not be an empty list').max(100, 'must have at most 100 entries');
const scope = z.enum(SCOPES).refine((name) => name !== 'admin', 'must not be admin: that takes a stored key');

function limitSchema(input: Input): z.ZodType {
  if (input.type === 'integer') {
    const { min, max } = input;
    const isInRange = (digits: string): boolean => /^\d+$/.test(digits) && +digits >= min && +digits <= max;
    return z.string().refine(isInRange, `must be a whole number from ${min} to ${max}`).transform(Number);
  }
  const { pattern, expected } = input.rule ?? IDENTIFIER;
  const entry = z.string().refine((value) => pattern.test(value), `must be ${expected}`);
  return input.type === 'text' ? entry : listOf(entry);
}

type LimitSchemas = { [Name in LimitName]: z.ZodOptional<z.ZodType<CallerEntry[Name]>> };

// The order of the fields is part of an entry's digest.
const entrySchema = z.strictObject({
  issuer: text,
  audience: text,
  // No default here: it would change the digest of every entry, and so end their user keys.
  audienceClaim: text.optional(),
  claims: z
    .record(
      text,
      z.preprocess((value) => [value].flat(), listOf(text)),
    )
    .optional(),
  userClaim: text.optional(),
  jwksUri: text.optional(),
  caFile: text.optional(),
  bearerFile: text.optional(),
  scopes: listOf(scope),
  rateLimit: limitSchema(LIMITS.rateLimit.input).optional() as LimitSchemas['rateLimit'],
  ...byLimit<Omit<LimitSchemas, 'rateLimit'>>(({ input }) => limitSchema(input).optional(), ACCESS_LIMITS),
});

const callersFile = z.strictObject({ callers: z.record(z.string(), entrySchema) });

type Fault = (field: string | undefined, message: string) => void;

function checkFiles({ caFile, bearerFile }: CallerEntry, fault: Fault): void {
  for (const [field, path] of Object.entries({ caFile, bearerFile })) {
    if (path === undefined) continue;
    let content: string | undefined;
    try {
      content = readTextFile(path);
      if (field === 'caFile') new X509Certificate(content);
    } catch {
      // The path is left out: it may be the token itself, put here by mistake.
      fault(
        field,
        content === undefined ? 'must name a file that the broker can read.' : 'must hold a PEM certificate.',
      );
    }
  }
}

function check(entry: CallerEntry, allowHttpHosts: readonly string[], fault: Fault): void {
  const { name, audienceClaim, claims, userClaim, jwksUri, issuer } = entry;
  if (!NAME.test(name))
    fault(undefined, 'must be named with a letter, then up to 63 letters, digits, _, . or -.');
  if (
    userClaim === undefined &&
    Object.keys(claims).every((claim) => ['iss', 'aud', audienceClaim].includes(claim))
  )
    fault(
      undefined,
      'needs claims or userClaim: without one, anyone who can get a token from this issuer gets in.',
    );
  const url = URL.parse(jwksUri ?? issuer);
  if (!url || url.username || url.password || !isSafeTransport(url, allowHttpHosts)) {
    const unless = jwksUri ? '' : ' For any other issuer, give jwksUri.';
    fault(
      jwksUri ? 'jwksUri' : 'issuer',
      `must be an https URL, or http on loopback or a host in ALLOW_HTTP_HOSTS.${unless}`,
    );
  }
  const boundFault = userClaim === undefined ? undefined : faultInBoundScopes(entry.scopes);
  const [field, ...message] = (boundFault ?? faultInPermissions(entry))?.split(' ') ?? [];
  if (field) fault(field, message.join(' '));
  checkFiles(entry, fault);
}

/** Leaving out a limit or a claim would widen the caller, so a null never counts as left out. */
function refusingNull(file: YamlFile): OnNull {
  return (path) => {
    if (path.length === 1 && path[0] === 'callers') return {};
    file.fault(path, `${NOT_NULL}.`);
    return undefined;
  };
}

export function readCallersFile(
  path: string,
  context: FileContext & Pick<Settings, 'allowHttpHosts'>,
): CallerEntry[] {
  const file = new YamlFile(path, readTextFile(path), context);
  const besideFile = (name?: string): string | undefined =>
    name && resolve(dirname(path), homePath(name, dirname(path)));
  const entries = Object.entries(file.read(callersFile, refusingNull(file))?.callers ?? {}).map(
    ([name, written]) => {
      const { caFile, bearerFile, ...rules } = written;
      const entry: CallerEntry = {
        ...rules,
        id: ENTRY_ID_PREFIX + name,
        name,
        audienceClaim: rules.audienceClaim ?? 'aud',
        claims: rules.claims ?? {},
        caFile: besideFile(caFile),
        bearerFile: besideFile(bearerFile),
        digest: hashSecret(JSON.stringify(rules)),
      };
      check(entry, context.allowHttpHosts, (field, message) =>
        file.fault(field ? ['callers', name, field] : ['callers', name], message),
      );
      return entry;
    },
  );
  if (entries.length > MAX_ENTRIES) file.fault(['callers'], `must have at most ${MAX_ENTRIES} entries.`);
  file.finish(`CALLERS_FILE (${path}) is not valid:`);
  return entries;
}
