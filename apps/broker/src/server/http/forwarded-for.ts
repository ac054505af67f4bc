import { isIP } from 'node:net';
import type { FastifyInstance } from 'fastify';

/** `203.0.113.8:40000`, `[2001:db8::1]:40000` and `[2001:db8::1]` name the same clients as their bare addresses. */
function bareAddress(entry: string): string {
  if (isIP(entry)) return entry;
  const address = entry.replace(/:\d{1,5}$/, '').replace(/^\[(.*)\]$/, '$1');
  return isIP(address) ? address : entry;
}

/**
 * Some load balancers write ports into X-Forwarded-For. They are taken off before anything reads it, so that
 * TRUST_PROXY's ranges, the rate limits and the audit log all see addresses.
 */
export function readForwardedAddresses(fastify: FastifyInstance): void {
  fastify.addHook('onRequest', ({ raw: { headers } }, _reply, done) => {
    const forwarded = headers['x-forwarded-for'];
    if (typeof forwarded === 'string' && /[:[]/.test(forwarded)) {
      const entries = forwarded.split(',').map((entry) => bareAddress(entry.trim()));
      headers['x-forwarded-for'] = entries.join(', ');
    }
    done();
  });
}

/** One subscriber has a whole IPv6 /64, so a limit by address counts that as one. */
export function subscriberAt(address = ''): string {
  if (!isIP(address)) return '';
  if (isIP(address) !== 6 || /^::ffff:|\./i.test(address)) return address.replace(/^::ffff:/i, '');
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16))
    .join();
}
