/** Node's header object, or the Fetch API's. */
export type IncomingHeaders =
  { get(name: string): string | null } | Record<string, string | string[] | undefined>;

export function header(headers: IncomingHeaders, name: string): string {
  if (typeof headers.get === 'function') return headers.get(name) ?? '';
  const found = Object.entries(headers).find(([key]) => key.toLowerCase() === name);
  return String(found?.[1] ?? '');
}
