// What the command finds in its environment, and what it does not.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Environment, isLoopback, parseNoProxy, readTextFile } from '#config';
import type { ForwardProxy } from '../../proxy/entrances/forward/forward.controller.js';
import { PLACEHOLDER } from '../../proxy/upstreams/osc/placeholder.js';

const BROKER_SECRETS = [
  'BROKER_API_KEY',
  'ADMIN_KEY',
  'ENCRYPTION_KEYS',
  'DATABASE_URL',
  'DATABASE_PASSWORD',
  'TARGET_DATABASE_URL',
  'OSC_CLIENT_SECRET',
  'CLIENT_SECRET',
  'PROVIDERS',
  ...['HTTPS_PROXY', 'HTTP_PROXY'].flatMap((name) => [name, name.toLowerCase()]),
];
/** A shorter value would be found in other variables by chance. */
const MIN_SECRET_LENGTH = 12;
const PRELOAD = fileURLToPath(new URL('fetch-through-proxy.cjs', import.meta.url));

export interface Job {
  key: string;
  expiresAt: string;
  workspace?: string;
}

/** OSC's Terraform provider wants three parts, a `tenantId` and an `exp` to come. It checks no signature. */
function oscPlaceholder({ workspace = PLACEHOLDER, expiresAt }: Job): string {
  const claims = { tenantId: workspace, exp: Math.ceil(Date.parse(expiresAt) / 1000) };
  const parts = [{ alg: 'HS256', typ: 'JWT' }, claims].map((part) => Buffer.from(JSON.stringify(part)));
  return [...parts.map((part) => part.toString('base64url')), PLACEHOLDER].join('.');
}

/** The variables from which the providers file takes its clients' secrets. */
function providersSecrets({ PROVIDERS = '', PROVIDERS_FILE: file }: Environment): string[] {
  const text = PROVIDERS + (file && existsSync(file) ? readTextFile(file) : '');
  return [...text.matchAll(/\$\{(\w+)/g)].map(([, name]) => name!);
}

/** A copy under another name, such as TF_VAR_osc_pat, goes the way of the original. */
function withoutSecrets(
  given: Environment,
  apiKey: string,
  placeholders: Record<string, string>,
): Environment {
  const names = [...BROKER_SECRETS, ...providersSecrets(given)].flatMap((name) => [name, `${name}_FILE`]);
  const isLong = (value = ''): boolean => value.length >= MIN_SECRET_LENGTH;
  const secrets = [apiKey, ...BROKER_SECRETS.map((name) => given[name]?.trim())].filter(isLong) as string[];
  const replaced = (value: string): string =>
    Object.entries(placeholders).reduce((text, [name, placeholder]) => {
      const real = given[name]?.trim() ?? '';
      return isLong(real) ? text.replaceAll(real, placeholder) : text;
    }, value);
  const kept = Object.entries(given).filter(
    ([name, value = '']) => !names.includes(name) && !secrets.some((secret) => value.includes(secret)),
  );
  return Object.fromEntries(kept.map(([name, value = '']) => [name, replaced(value)]));
}

/** What was exempt stays so, and so does this machine, except where that would take a provider's host round the broker. */
function noProxyFor(hosts: string[], { no_proxy, NO_PROXY }: Environment): string {
  const urls = hosts.map((host) => new URL(`https://${host.includes(':') ? `[${host}]` : host}`));
  const local = urls.some(({ hostname }) => isLoopback(hostname)) ? '' : 'localhost,127.0.0.1,::1';
  const hidesAProvider = (entry: string): boolean => {
    const name = entry.replace(/(?<!:):\d+$/, '');
    const exempt = parseNoProxy(name);
    return urls.some((url) => exempt.covers(url) || name.toLowerCase().endsWith(`.${url.hostname}`));
  };
  const entries = `${no_proxy || NO_PROXY || ''},${local}`.split(/[\s,]+/).filter(Boolean);
  return [...new Set(entries)].filter((entry) => !hidesAProvider(entry)).join(',');
}

export function commandEnvironment(
  given: Environment,
  apiKey: string,
  proxy: ForwardProxy,
  job: Job,
): Environment {
  const placeholders = {
    OSC_ACCESS_TOKEN: oscPlaceholder(job),
    GH_TOKEN: PLACEHOLDER,
    ...(given.GITHUB_TOKEN && { GITHUB_TOKEN: PLACEHOLDER }),
  };
  const kept = withoutSecrets(given, apiKey, placeholders);
  // The key is bound to its user, so the name is ignored.
  const address = proxy.url.replace('://', `://job:${job.key}@`);
  const routes = {
    HTTPS_PROXY: address,
    HTTP_PROXY: address,
    NO_PROXY: noProxyFor(proxy.hosts, given),
    ALL_PROXY: undefined,
  };
  return {
    ...kept,
    ...placeholders,
    ...routes,
    // curl reads `http_proxy` in lower case only, and most programs prefer it.
    ...Object.fromEntries(Object.entries(routes).map(([name, value]) => [name.toLowerCase(), value])),
    NODE_USE_ENV_PROXY: '1',
    NODE_OPTIONS: `${kept.NODE_OPTIONS ?? ''} --require ${JSON.stringify(PRELOAD)}`.trim(),
  };
}
