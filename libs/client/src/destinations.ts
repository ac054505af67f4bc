// Where a token may be sent.

/**
 * OSC's own APIs are at `<name>.svc.<environment>.osaas.io`. The rest of that domain includes customers'
 * instances and applications, whose owners could read a PAT. Some of `prod`'s APIs are at `prod-se`.
 */
export function isOscPlatform({ origin }: URL, environment: string): boolean {
  const found = /^https:\/\/[a-z0-9-]+\.svc\.([a-z]+)(-se)?\.osaas\.io$/.exec(origin)?.[1];
  return found === environment.replace(/-se$/, '');
}

/** A pattern is an origin, whose host may start with `*.` for any subdomain. */
export function matchesOrigin(url: URL, pattern: string): boolean {
  const exact = pattern.replace('://*.', '://');
  if (!URL.canParse(exact)) return false;
  const { protocol, port, hostname } = new URL(exact);
  if (url.protocol !== protocol || url.port !== port) return false;
  return exact === pattern ? url.hostname === hostname : url.hostname.endsWith(`.${hostname}`);
}
