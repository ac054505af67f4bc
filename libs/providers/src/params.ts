// A host per account. The client's secret goes to that host, so a caller's value can only fill the place it is given.
import { isSafeTransport } from '#config';
import type { ParamRule, Params, ProviderDefinition } from './definition.js';
import { ProviderError } from './failure.js';
import { printable } from './quote.js';

export const PLACEHOLDER = /\{(\w+)\}/g;
const DNS_LABEL = /^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/i;
/** Whatever a pattern allows, a value cannot end the host, add a user name or climb the path. */
const INERT = /^(?=.{1,253}$)[\w-]+(?:\.[\w-]+)*(?::\d{1,5})?$/;

/** For a stored grant it is the operator's to mend, like a wrong secret. */
export class ParamsError extends ProviderError {
  constructor(detail: string) {
    super({ kind: 'client', code: 'params_refused', detail });
  }
}

export function fits({ pattern }: ParamRule, value: string): boolean {
  if (pattern === undefined) return DNS_LABEL.test(value);
  return INERT.test(value) && new RegExp(`^(?:${pattern})$`).test(value);
}

export function fill(text: string, params: Params): string {
  return text.replace(PLACEHOLDER, (whole, name: string) =>
    Object.hasOwn(params, name) ? params[name]! : whole,
  );
}

/** A value for each of the provider's params. Throws a ParamsError if one is missing or not allowed. */
export function completeParams({ name: provider, params: rules }: ProviderDefinition, given: Params): Params {
  const entries = Object.entries(rules).map(([name, rule]): [string, string] => {
    const value = Object.hasOwn(given, name) ? given[name] : rule.default;
    if (value === undefined) throw new ParamsError(`params.${name} is required by the provider ${provider}.`);
    if (fits(rule, value)) return [name, rule.pattern === undefined ? value.toLowerCase() : value];
    const expected = rule.pattern
      ? `match ${printable(rule.pattern, 200)}, and hold only letters, digits, _, -, single dots and a port`
      : 'be one DNS label, such as acme, without dots or a scheme';
    throw new ParamsError(`params.${name} must ${expected}.`);
  });
  return Object.fromEntries(entries);
}

/** The definition as it is for one account. */
export function withParams(
  definition: ProviderDefinition,
  params: Params,
  httpHosts: readonly string[],
): ProviderDefinition {
  const text = (template?: string): string | undefined => template && fill(template, params);
  const url = (template: string): string => {
    const filled = fill(template, params);
    const parsed = URL.parse(filled);
    if (filled === template || (parsed && isSafeTransport(parsed, httpHosts))) return filled;
    throw new ParamsError(`params make no HTTPS URL of ${template}.`);
  };
  const each = (texts: object, convert: (template: string) => string | undefined): Record<string, string> =>
    Object.fromEntries(Object.entries(texts).map(([name, value]) => [name, convert(value as string) ?? '']));
  const { issuer, resource } = definition;
  return {
    ...definition,
    params: {},
    issuer: issuer && url(issuer),
    issuerByParams: issuer?.includes('{'),
    resource: resource && url(resource),
    callbackIssuer: text(definition.callbackIssuer),
    audience: text(definition.audience),
    endpoints: each(definition.endpoints, url),
    verifyUrl: definition.verifyUrl && url(definition.verifyUrl),
    apiOrigins: definition.apiOrigins.map(url),
    apiPrefixes: definition.apiPrefixes.map(url),
    authorizeParams: each(definition.authorizeParams, text),
    tokenParams: each(definition.tokenParams, text),
    apiHeaders: each(definition.apiHeaders, text),
  };
}
