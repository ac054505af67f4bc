import { Problem } from '../../../server/http/problem.js';
import type { ProxyRequest } from '../../proxy-call.js';
import { PLACEHOLDER } from './placeholder.js';

function valuesOf(rawHeaders: string[], name: string): string[] {
  return rawHeaders.filter((_, index) => index % 2 === 1 && rawHeaders[index - 1]!.toLowerCase() === name);
}

/** What the caller wants an instance to get as `Authorization`, such as CouchDB's Basic or MinIO's SigV4. */
export function ownLoginOf({ rawHeaders }: ProxyRequest): string | undefined {
  const [login, another] = valuesOf(rawHeaders, 'broker-upstream-authorization');
  if (another !== undefined)
    throw new Problem('invalid_request', 'Broker-Upstream-Authorization may be given only once.');
  // A client that moves every Authorization there may move a placeholder, or its key for the broker.
  if (!login || login.includes(PLACEHOLDER) || valuesOf(rawHeaders, 'authorization').includes(login))
    return undefined;
  return login;
}
