import { z } from 'zod';

// The file is read as text throughout, so that a client id such as 0123 or 1e5 stays what was typed.
const fromText = <Schema extends z.ZodType>(
  convert: (text: string) => unknown,
  schema: Schema,
): z.ZodPreprocess<Schema> =>
  z.preprocess((value) => (typeof value === 'string' ? convert(value) : value), schema);

const TRUTH: Record<string, boolean> = { true: true, false: false, yes: true, no: false };
const flag = fromText((text) => TRUTH[text.toLowerCase()] ?? text, z.boolean());
const toNumber = (text: string): unknown => (/^\d+$/.test(text) ? Number(text) : text);
const seconds = z.int('must be a number of seconds').min(1).max(315_360_000);
const text = z.string().min(1, 'must not be empty').max(4096);
const url = z.string().regex(/^https?:\/\/[^\s#]+$/, 'must be a URL that starts with https://');
const scopes = z.array(z.string().regex(/^[\x21-\x7e]+$/, 'must be one scope, without spaces')).max(100);

const OWN_PARAMETERS =
  /^(response_type|client_id|redirect_uri|scope|state|code_challenge(_method)?|resource)$/;

const entry = z
  .strictObject({
    preset: z
      .enum(['github', 'google', 'linear', 'auth0', 'okta', 'orshot', 'scaffald'])
      .describe('Defaults for a known provider. Every field can be overridden.'),
    domain: z
      .string()
      .regex(/^[\w.-]+(:\d+)?$/, 'must be a host name, without https://')
      .describe("The tenant's host, for auth0 and okta."),
    server: z
      .string()
      .regex(/^[\w-]+$/, 'must be a server id')
      .describe("An Okta custom authorization server's id."),
    issuer: url.describe('Endpoints are discovered from it, unless tokenEndpoint is given.'),
    resource: url.describe('Sent as the resource indicator. By itself, it is also where discovery starts.'),
    authorizationEndpoint: url,
    tokenEndpoint: url,
    deviceAuthorizationEndpoint: url,
    revocationEndpoint: url,
    registrationEndpoint: url,
    displayName: text.describe('What pages call it.'),
    clientId: text.describe('Without it, a client is registered dynamically.'),
    clientSecret: text.describe('Write "${NAME}" to take it from the environment.'),
    clientAuth: z.enum(['body', 'basic', 'basic-unencoded', 'none']),
    clientCredentials: flag.describe("Whether the application's own token may be asked for."),
    scopes: scopes.describe('Asked for when a link or device flow names none.'),
    requiredScopes: scopes.describe("Added to every request for a user's grant."),
    scopeSeparator: z.enum([' ', ',']),
    authorizeParams: z
      .record(z.string(), z.string())
      .refine(
        (params) => !Object.keys(params).some((name) => OWN_PARAMETERS.test(name)),
        'must not hold a parameter that the broker sets itself',
      )
      .describe('Extra parameters for the consent page.'),
    audience: text.describe('Sent as audience when a grant is asked for.'),
    tokenRequestFormat: z.enum(['form', 'json']),
    refreshTokenSeconds: fromText(toNumber, seconds).describe(
      'How long an unused refresh token lives, for the at-risk metric.',
    ),
    tokenLifetimeSeconds: fromText(
      toNumber,
      z.union([seconds, z.literal('never')], 'must be a number of seconds, or never'),
    ).describe('For a token whose reply states no lifetime.'),
    deadGrantErrors: z.array(text).describe('Error codes that mean the grant is gone.'),
    clientErrors: z.array(text).describe("Error codes that mean the broker's client is refused."),
    metadataFields: z
      .array(
        text.refine(
          (name) => !/token$|secret/i.test(name),
          'must not be a credential: metadata is not encrypted',
        ),
      )
      .describe('Fields of the token reply to keep with the connection.'),
    revokeOnDisconnect: flag,
    revocationRequest: z.enum(['rfc7009', 'delete-access-token']),
    apiOrigins: z
      .array(
        z
          .string()
          .regex(/^https?:\/\/(\*\.)?[^\s/*]+$/, 'must be an origin, such as https://api.example.com'),
      )
      .describe("Where the client's fetch() may send this provider's tokens."),
  })
  .partial();

export type ProviderEntry = z.output<typeof entry>;

export const providersFile = z.strictObject({
  $schema: z.string().optional(),
  providers: z.record(z.string(), entry),
});

/** What providers.schema.json holds. */
export function providersJsonSchema(): object {
  return { title: 'osc-auth-broker providers', ...z.toJSONSchema(providersFile, { target: 'draft-7' }) };
}
