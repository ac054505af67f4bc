import { z } from 'zod';
import { REVOCATION_REQUESTS } from '../definition.js';
import { CREDENTIAL_NAME } from '../kept-fields.js';
import { PRESET_NAMES } from './presets.js';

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

const OWN_TOKEN_PARAMETERS =
  /^(grant_type|code(_verifier)?|refresh_token|device_code|redirect_uri|client_(id|secret|assertion(_type)?))$/;

const NO_CREDENTIAL = 'must not be a credential: it is not encrypted';

function isPattern(pattern: string): boolean {
  try {
    return Boolean(new RegExp(pattern));
  } catch {
    return false;
  }
}

const paramRule = z
  .strictObject({ pattern: text.refine(isPattern, 'must be a regular expression'), default: text })
  .partial();

const origin = z
  .string()
  .regex(
    /^https?:\/\/(\*\.)?[^\s/*]+(\/[\w~@-][\w.~@-]*)*$/,
    'must be an origin, such as https://api.example.com',
  );
const originField = z.strictObject({
  field: text,
  suffix: z.string().regex(/^\.?([\w-]+(\.[\w-]+)+|localhost)$/, 'must be a domain, such as example.com'),
});

const OWN_HEADERS =
  /^(authorization|host|expect|connection|keep-alive|upgrade|te|trailer|transfer-encoding|content-length|proxy-.*)$/i;

/** These describe the message, or reach others than the API. */
const NO_TOKEN_HEADERS =
  /^(cookie|set-cookie|(broker|content|accept|if|sec|x-forwarded)-.*|accept|range|origin|referer|user-agent|via|forwarded|x-request-id)$/i;

const fields = z
  .strictObject({
    auth: z
      .enum(['oauth', 'apiKey'])
      .describe('apiKey is for an API that takes a key which the user pastes.'),
    domain: z
      .string()
      .regex(/^[\w.-]+(:\d+)?$/, 'must be a host name, without https://')
      .describe("The tenant's or installation's host, for auth0, okta, gitlab and salesforce."),
    server: z
      .string()
      .regex(/^[\w-]+$/, 'must be a server id')
      .describe("An Okta custom authorization server's id."),
    issuer: url.describe('Endpoints are discovered from it, unless tokenEndpoint is given.'),
    resource: url.describe('Sent as the resource indicator. By itself, it is also where discovery starts.'),
    authorizationEndpoint: url,
    tokenEndpoint: url,
    refreshEndpoint: url.describe('Where refreshes go, if not to tokenEndpoint.'),
    deviceAuthorizationEndpoint: url,
    revocationEndpoint: url,
    registrationEndpoint: url,
    params: z
      .record(
        z.string(),
        fromText((written) => (written === '' ? {} : written), paramRule),
      )
      .refine(
        (params) => Object.keys(params).every((name) => /^[a-z]\w{0,31}$/i.test(name) && name !== 'clientId'),
        'must be named with letters, digits and _, and not clientId',
      )
      .describe(
        'Values that each connection gives for {name} in the URLs. One DNS label, unless it has a pattern.',
      ),
    displayName: text.describe('What pages call it.'),
    clientId: text.describe('Without it, a client is registered dynamically.'),
    clientSecret: text.describe('Write "${NAME}" to take it from the environment.'),
    clientKey: z
      .string()
      .min(1, 'must not be empty')
      .max(32_768)
      .describe('A private key in PEM or as a JWK, for private_key_jwt.'),
    clientKeyId: text.describe("The key's kid."),
    clientKeyAudience: text.describe("The assertion's aud, if not the URL that it is sent to."),
    clientAuth: z.enum(['body', 'basic', 'basic-unencoded', 'private_key_jwt', 'none']),
    pkce: flag.describe('false is for servers that refuse a verifier. It needs a client secret or key.'),
    clientCredentials: flag.describe("Whether the application's own token may be asked for."),
    oneApplicationScopeSet: flag.describe(
      "Whether asking for the application's token with other scopes revokes its earlier ones.",
    ),
    scopes: scopes.describe('Asked for when a link or device flow names none.'),
    requiredScopes: scopes.describe("Added to every request for a user's grant."),
    scopeSeparator: z.enum([' ', ',']),
    scopeParam: z
      .string()
      .regex(/^\w{0,32}scopes?$/, 'must be a name that ends in scope')
      .describe("The parameter that asks for a user's scopes, if not scope."),
    scopeOnRefresh: flag.describe("Sends the grant's scopes with each refresh."),
    tokenParams: z
      .record(z.string(), z.string())
      .refine(
        (params) => !Object.keys(params).some((name) => OWN_TOKEN_PARAMETERS.test(name)),
        'must not hold a parameter that the broker sets itself',
      )
      .describe('Extra parameters for every token request.'),
    tokenField: text.describe('The object of the token reply that holds the tokens.'),
    accountField: text
      .refine((name) => !CREDENTIAL_NAME.test(name), NO_CREDENTIAL)
      .describe("The reply's field or ID token's claim that becomes the connection's workspace."),
    callbackFields: z
      .array(
        text.refine((name) => !CREDENTIAL_NAME.test(name) && !/^(code|state)$/.test(name), NO_CREDENTIAL),
      )
      .max(10)
      .describe('Parameters of the callback to keep as metadata.'),
    grantSeconds: fromText(toNumber, seconds).describe('How long after consent a grant ends.'),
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
      .describe('Fields of the token reply to keep with the connection. A dotted path reaches a nested one.'),
    revokeOnDisconnect: flag,
    revocationRequest: z.enum(REVOCATION_REQUESTS),
    apiOrigins: z
      .array(
        z.union(
          [origin, originField],
          'must be an origin, such as https://api.example.com, or a field and a suffix',
        ),
      )
      .describe(
        "Where the proxy and the client's fetch() may send this provider's tokens. A path narrows the proxy.",
      ),
    refusedPaths: z
      .array(z.string().regex(/^(\/(\*|[\w.~@-]+))+$/, 'must be a path, such as /oauth or /api/*/token'))
      .max(100)
      .describe('Paths that the proxy refuses at every host, with all below them. A * is one segment.'),
    apiHeaders: z
      .record(z.string(), z.string().regex(/^[\x20-\x7e]{1,4096}$/, 'must be one line of ASCII text'))
      .refine(
        (headers) => Object.keys(headers).every((name) => /^[\w-]+$/.test(name) && !OWN_HEADERS.test(name)),
        'must hold names of headers, and none that the proxy sets itself, such as Authorization or Host',
      )
      .describe('Headers that the proxy adds to every call.'),
    tokenHeader: z
      .string()
      .regex(/^[a-z][\w-]{0,63}$/i, 'must be the name of a header, such as X-Shopify-Access-Token')
      .refine(
        (name) => /^authorization$/i.test(name) || !(OWN_HEADERS.test(name) || NO_TOKEN_HEADERS.test(name)),
        'must not be a header that has another job, such as Host, Cookie or Content-Type',
      )
      .describe('The header that carries the bare token to the API, in place of Authorization: Bearer.'),
    gitUser: z
      .string()
      .regex(/^[\w.@-]{1,64}$/, 'must be a user name, such as x-access-token')
      .describe("On git's routes, the proxy sends the token as this user's password."),
    gitOrigin: z
      .string()
      .regex(/^https?:\/\/[a-z\d.-]+(:\d+)?$/, 'must be an origin in lower case, such as https://github.com')
      .describe("Where the proxy may reach git's routes, and no others."),
    verifyUrl: url.describe('An address within apiOrigins that answers 401 only to a dead access token.'),
    publicDeviceClient: flag.describe('Whether grants from the device flow do without the client secret.'),
  })
  .partial();

/** All that an entry with `auth: apiKey` may hold. */
export const KEY_FIELDS: string[] = [
  'auth',
  'displayName',
  'apiOrigins',
  'tokenHeader',
  'verifyUrl',
  'apiHeaders',
  'refusedPaths',
  'gitUser',
  'gitOrigin',
  'params',
] satisfies (keyof PresetFields)[];

const entry = z
  .strictObject({
    preset: z
      .enum(PRESET_NAMES)
      .describe('Defaults for a known provider. Every field can be overridden.')
      .optional(),
    ...fields.shape,
  })
  .meta({
    // For editors. The broker's own check is in check-entry.ts.
    if: { properties: { auth: { const: 'apiKey' } }, required: ['auth'] },
    then: { required: ['apiOrigins'], propertyNames: { enum: KEY_FIELDS } },
  });

export type PresetFields = z.output<typeof fields>;
export type ProviderEntry = z.output<typeof entry>;

export const providersFile = z.strictObject({
  $schema: z.string().optional(),
  providers: z.record(z.string(), entry),
});

/** What providers.schema.json holds. */
export function providersJsonSchema(): object {
  return { title: 'osc-auth-broker providers', ...z.toJSONSchema(providersFile, { target: 'draft-7' }) };
}
