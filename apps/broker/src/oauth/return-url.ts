import type { Settings } from '#config';

const MAX_LENGTH = 2048;

/** The URL to send a browser back to, or undefined if it leads anywhere but the broker or an allowed origin. */
export function resolveReturnUrl(
  text: string,
  { publicUrl, allowedReturnOrigins }: Pick<Settings, 'publicUrl' | 'allowedReturnOrigins'>,
): string | undefined {
  const home = `${publicUrl}/`;
  if (text === '/') return home;
  // Browsers drop or reinterpret these, so such a URL may not lead where it seems to.
  if (text.length > MAX_LENGTH || /^[^?#]*\\|\p{Cc}|^\s/u.test(text)) return undefined;
  const url = URL.parse(text, home);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) return undefined;
  return url.origin === new URL(home).origin || allowedReturnOrigins.includes(url.origin)
    ? url.href
    : undefined;
}

/** Sets each parameter of the outcome, or removes an earlier one. The rest of the query keeps its exact spelling. */
export function withOutcome(returnUrl: string, outcome: Record<string, string | undefined>): string {
  const url = new URL(returnUrl);
  const kept = url.search
    .slice(1)
    .split('&')
    .filter(
      (pair) => pair !== '' && !Object.keys(outcome).some((name) => new URLSearchParams(pair).has(name)),
    );
  const added = Object.entries(outcome).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  const query = [...kept, ...added].join('&');
  url.search = query && `?${query}`;
  return url.href;
}
