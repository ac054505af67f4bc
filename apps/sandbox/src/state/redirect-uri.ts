const LOOPBACK_HOST = /^(localhost|.+\.localhost|127(\.\d{1,3}){3}|\[::1\])$/;

export function isLoopback(uri: string): boolean {
  return LOOPBACK_HOST.test(new URL(uri).hostname);
}

/** Why `uri` cannot be a redirect URI, or undefined if it can. */
export function redirectUriProblem(uri: string): string | undefined {
  if (!URL.canParse(uri)) return 'The redirect URI is not an absolute URL';
  // RFC 6749 §3.1.2
  if (uri.includes('#')) return 'The redirect URI must not have a fragment';
  const { protocol } = new URL(uri);
  if (protocol === 'https:' || (protocol === 'http:' && isLoopback(uri))) return undefined;
  return 'The redirect URI must use https, or http on a loopback host';
}
