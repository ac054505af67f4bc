export interface BrokerOptions {
  /** Where the broker's internal API answers. May have a path. */
  url: string;
  /** An API key, a key for one user or a JWT; or a function that gives one, and is asked for each request. */
  apiKey?: string | (() => string | Promise<string>);
  /** A file that holds one, read for each request. With neither option, `BROKER_API_KEY_FILE` names it. */
  apiKeyFile?: string;
  /** Where browsers reach the broker, if that is not `url`. */
  publicUrl?: string;
  /** For each attempt. 15,000 unless given, since the broker may wait 11 seconds for a provider. */
  timeoutMs?: number;
  /** Further attempts after a temporary failure. 2 unless given. */
  retries?: number;
  /** A longer `Retry-After` is thrown instead of waited for. 5,000 unless given. */
  maxRetryWaitMs?: number;
  /** Reuses a token for this long, at most 60, and so may notice a disconnect this late. Off unless given. */
  cacheSeconds?: number;
  /** The OSC environment that the broker's tokens are for. `prod` unless given. */
  oscEnvironment?: string;
}

export type Settings = Required<Omit<BrokerOptions, 'apiKey' | 'apiKeyFile'>>;

/** Without a final slash. The message leaves the value out, since a misplaced one may be a secret. */
export function baseUrl(name: string, text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw new TypeError(`${name} must be an http or https URL without credentials, query or fragment.`);
  }
  return url.origin + url.pathname.replace(/\/$/, '');
}

export function numberIn(name: string, value: number, min: number, max: number): number {
  if (typeof value === 'number' && value >= min && value <= max) return value;
  throw new TypeError(`${name} must be a number from ${min} to ${max}.`);
}

/** `fetch` would refuse anything else with an error that quotes the value. */
export function fitsInHeader(secret: unknown): secret is string {
  return typeof secret === 'string' && /^[\x20-\x7e]+$/.test(secret);
}

export function readSettings(options: BrokerOptions): Settings {
  const { url, oscEnvironment = 'prod' } = options;
  if (!/^[a-z]+(-se)?$/.test(oscEnvironment))
    throw new TypeError('oscEnvironment must be a name such as prod.');
  return {
    url: baseUrl('url', url),
    publicUrl: baseUrl('publicUrl', options.publicUrl ?? url),
    oscEnvironment,
    timeoutMs: Math.ceil(numberIn('timeoutMs', options.timeoutMs ?? 15_000, 1, 600_000)),
    retries: numberIn('retries', options.retries ?? 2, 0, 10),
    maxRetryWaitMs: numberIn('maxRetryWaitMs', options.maxRetryWaitMs ?? 5000, 0, 600_000),
    cacheSeconds: numberIn('cacheSeconds', options.cacheSeconds ?? 0, 0, 60),
  };
}
