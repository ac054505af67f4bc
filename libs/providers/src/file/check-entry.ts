// The rules between an entry's fields, once its preset has been laid under it.
import { isSafeTransport } from '#config';
import { ENDPOINT_NAMES } from '../definition.js';
import { OSC } from '../osc.js';
import { fits, PLACEHOLDER } from '../params.js';
import type { Preset } from './presets.js';
import { KEY_FIELDS, type ProviderEntry } from './schema.js';

/** Takes a field's name, or '' for the provider as a whole, and the rest of the sentence. */
export type Complain = (field: string, message: string) => void;

const URL_FIELDS = [...ENDPOINT_NAMES, 'issuer', 'resource', 'verifyUrl', 'gitOrigin'] as const;

function checkClient(entry: Preset, complain: Complain): void {
  const {
    clientId,
    clientSecret,
    clientKey,
    clientAuth,
    tokenEndpoint,
    registrationEndpoint,
    params = {},
  } = entry;
  const registers = (tokenEndpoint === undefined || registrationEndpoint) && Object.keys(params).length === 0;
  if (clientId === undefined && ((clientSecret ?? clientKey) !== undefined || !registers))
    complain('clientId', 'is required.');
  if (clientAuth === 'private_key_jwt' && clientKey === undefined)
    complain('clientKey', 'is required by clientAuth: private_key_jwt.');
  if (clientKey !== undefined && clientSecret !== undefined)
    complain('clientKey', 'and clientSecret are both set: keep one.');
  if (
    entry.pkce === false &&
    clientKey === undefined &&
    (clientSecret === undefined || clientAuth === 'none')
  )
    complain(
      'clientSecret',
      'is required without PKCE, or else clientKey: nothing would protect a stolen code.',
    );
}

/** Whether one label, whatever it is, leaves the host in a domain that the operator wrote. */
function staysInDomain(template: string, unpatterned: string[]): boolean {
  const [, host = '', port = ''] = /^https?:\/\/([^/:?]*)([^/?]*)/.exec(template) ?? [];
  if (unpatterned.some((name) => port.includes(`{${name}}`))) return false;
  if (!unpatterned.some((name) => host.includes(`{${name}}`))) return true;
  return /\}[\w-]*(\.localhost|(\.[\w-]+){2,})$/.test(host);
}

function checkUrl(
  field: string,
  template: string,
  entry: Preset,
  httpHosts: readonly string[],
  complain: Complain,
): void {
  const rules = entry.params ?? {};
  const names = [...template.matchAll(PLACEHOLDER)]
    .map(([, name]) => name!)
    .filter((name) => name !== 'clientId');
  const varies = names.length > 0 && Object.keys(rules).length > 0;
  const unknown = varies && names.find((name) => !Object.hasOwn(rules, name));
  if (unknown) return complain(field, `has {${unknown}}, which is not among params.`);
  if (
    varies &&
    !staysInDomain(
      template,
      names.filter((name) => !rules[name]?.pattern),
    )
  )
    return complain(
      field,
      'lets a caller choose any host: put a domain after the param, or give it a pattern.',
    );
  if (field === 'apiOrigins' && !varies) return;
  const url = URL.parse(varies ? template.replace(PLACEHOLDER, '1') : template);
  // Where a pattern decides the whole host, its scheme is judged once it is known.
  const judgedLater = varies && /^http:\/\/\{\w+\}([:/]|$)/.test(template);
  if (!url || url.username || !(judgedLater || isSafeTransport(url, httpHosts)))
    complain(
      field,
      'must be an HTTPS URL without a user name, unless its host is loopback or in ALLOW_HTTP_HOSTS.',
    );
}

function checkKeptFields(
  { apiOrigins = [], metadataFields = [], callbackFields = [] }: Preset,
  complain: Complain,
): void {
  for (const each of apiOrigins) {
    if (typeof each !== 'string' && !metadataFields.includes(each.field))
      complain('apiOrigins', `names ${each.field}, which must be among metadataFields.`);
  }
  const shared = callbackFields.find((name) => metadataFields.includes(name));
  if (shared)
    complain('callbackFields', `holds ${shared}, as metadataFields does: a browser could then replace it.`);
}

function checkOAuth(entry: Preset, complain: Complain): void {
  if ((entry.tokenEndpoint ?? entry.issuer ?? entry.resource) === undefined)
    complain('', 'needs a preset, an issuer, a resource, or a tokenEndpoint, or else auth: apiKey.');
  if (
    entry.resource?.includes('{') &&
    Object.keys(entry.params ?? {}).length > 0 &&
    !entry.issuer &&
    !entry.tokenEndpoint
  )
    complain(
      'issuer',
      'is required where resource has params: any account could otherwise name a server for your secret.',
    );
  checkClient(entry, complain);
}

/** Takes the entry as it was written, so that a preset is one fault and not one for each of its fields. */
export function checkKeyEntry(own: ProviderEntry, complain: Complain): void {
  for (const [field, value] of Object.entries(own))
    if (value !== undefined && !KEY_FIELDS.includes(field))
      complain(field, 'is for OAuth, and has no place beside auth: apiKey.');
  if (!own.apiOrigins?.length)
    complain('apiOrigins', 'is required by auth: apiKey, to say where the key may be sent.');
}

export function checkEntry(
  name: string,
  entry: Preset,
  httpHosts: readonly string[],
  complain: Complain,
): void {
  if (name === OSC) complain('', 'is built in: configure it with the OSC_ settings, or choose another name.');
  if (!/^[a-z0-9][a-z0-9_-]{0,62}$/.test(name))
    complain('', 'needs a name of lower-case letters, digits, - and _.');
  if (entry.auth !== 'apiKey') checkOAuth(entry, complain);
  for (const field of URL_FIELDS)
    if (entry[field] !== undefined) checkUrl(field, entry[field], entry, httpHosts, complain);
  for (const each of entry.apiOrigins ?? [])
    if (typeof each === 'string') checkUrl('apiOrigins', each, entry, httpHosts, complain);
  for (const [param, rule] of Object.entries(entry.params ?? {}))
    if (rule.default !== undefined && !fits(rule, rule.default))
      complain(
        'params',
        `has a default for ${param} that is not allowed. Without a pattern, it must be one DNS label.`,
      );
  if (entry.gitOrigin && !entry.gitUser) complain('gitOrigin', 'needs gitUser.');
  checkKeptFields(entry, complain);
  if (
    Object.keys(entry.apiHeaders ?? {}).some(
      (each) => each.toLowerCase() === entry.tokenHeader?.toLowerCase(),
    )
  )
    complain('tokenHeader', 'is among apiHeaders too: keep one.');
}
