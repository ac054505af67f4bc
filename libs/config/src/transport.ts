export function isLoopback(hostname: string): boolean {
  return /^((.+\.)?localhost|127(\.\d{1,3}){3}|\[::1\])$/.test(hostname);
}

/** Whether a credential may be sent to this URL. */
export function isSafeTransport(url: URL, httpHosts: readonly string[] = []): boolean {
  if (url.protocol === 'https:') return true;
  const listed = httpHosts.includes(url.hostname) || httpHosts.includes(`${url.hostname}:${url.port || 80}`);
  return url.protocol === 'http:' && (isLoopback(url.hostname) || listed);
}

/** Undefined unless it is an http:// or https:// URL without a user name or password. */
export function plainWebUrl(text: string, base?: string): URL | undefined {
  const url = URL.parse(text, base);
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined;
}
