import { isIP } from 'node:net';
import { hasStrayQuotes } from './quotes.js';
import { SetupError } from './setup-error.js';
import { isSafeTransport, plainWebUrl } from './transport.js';
import type { Parser } from './variables.js';

export function integer(min: number, max: number): Parser<number> {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new SetupError(`must be a whole number from ${min} to ${max}.`);
  };
}

export function oneOf(...choices: string[]): Parser<string> {
  return (text) => {
    if (choices.includes(text.toLowerCase())) return text.toLowerCase();
    throw new SetupError(`must be one of ${choices.join(', ')}.`);
  };
}

export function boolean(text: string): boolean {
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  if (/^(false|0|no|off)$/i.test(text)) return false;
  throw new SetupError('must be true or false.');
}

export function list(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

export function host(text: string): string {
  if (hasStrayQuotes(text)) throw new SetupError('must be an address or a host name.');
  return text;
}

function webUrl(text: string): URL {
  const url = URL.parse(text);
  if (!url || !/^https?:$/.test(url.protocol)) throw new SetupError('must start with https:// or http://.');
  if (url.username || url.password || url.search || url.hash) {
    throw new SetupError('must not hold a user name, a query or a fragment.');
  }
  return url;
}

export function baseUrl(httpHosts: readonly string[], httpHint: string): Parser<string> {
  return (text) => {
    const url = webUrl(text);
    if (!isSafeTransport(url, httpHosts)) throw new SetupError(`must use HTTPS, ${httpHint}.`);
    return url.origin + url.pathname.replace(/\/+$/, '');
  };
}

export function pageUrl(text: string): string {
  const url = plainWebUrl(text);
  if (url) return url.href;
  throw new SetupError('must be an http:// or https:// URL without a user name or password.');
}

export function origins(text: string): string[] {
  return list(text).map((entry) => {
    const url = webUrl(entry);
    if (url.pathname !== '/' || url.hostname.includes('*')) {
      throw new SetupError(
        `must list exact origins, such as https://app.example.com, and ${entry} is not one.`,
      );
    }
    return url.origin;
  });
}

export function encryptionKeys(text: string): Buffer[] {
  const keys = list(text).map((entry, index) => {
    if (/^[0-9a-f]{64}$/i.test(entry)) return Buffer.from(entry, 'hex');
    if (/^[\w+/-]{43}=?$/.test(entry)) return Buffer.from(entry, 'base64');
    throw new SetupError(
      `entry ${index + 1} is not 32 bytes in base64 or hex: make a key with \`openssl rand -base64 32\`.`,
    );
  });
  if (keys.length === 0) throw new SetupError('holds no key.');
  return keys;
}

export function adminKey(text: string): string {
  if (/^[\x21-\x7e]{32,512}$/.test(text)) return text;
  throw new SetupError(
    'must be 32 to 512 ASCII characters without spaces: make one with `openssl rand -hex 32`.',
  );
}

export function trustProxy(text: string): boolean | number | string[] {
  if (/^\d+$/.test(text)) return Number(text);
  if (/^(true|false|on|off|yes|no)$/i.test(text)) return boolean(text);
  const entries = list(text);
  if (entries.every(isAddressRange)) return entries;
  throw new SetupError('must be true, false, a number of proxies, or a list of addresses and CIDR ranges.');
}

function isAddressRange(entry: string): boolean {
  if (['loopback', 'linklocal', 'uniquelocal'].includes(entry)) return true;
  const [, address = '', bits = '1'] = /^([^/]+)(?:\/(\d+))?$/.exec(entry) ?? [];
  const family = isIP(address);
  return family !== 0 && Number(bits) >= 1 && Number(bits) <= (family === 4 ? 32 : 128);
}

export function proxyUrl(text: string): string {
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (url && /^https?:$/.test(url.protocol)) return url.href;
  throw new SetupError('must be the http:// or https:// URL of a proxy.');
}
