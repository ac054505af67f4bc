import { lookup } from 'node:dns';
import { BlockList, isIP, type LookupFunction } from 'node:net';

// Receivers are internal, so private addresses are fine. These lead to cloud metadata services instead.
const REFUSED = new BlockList();
REFUSED.addSubnet('169.254.0.0', 16);
REFUSED.addSubnet('fe80::', 10, 'ipv6');
REFUSED.addSubnet('64:ff9b::a9fe:0', 112, 'ipv6');
REFUSED.addAddress('fd00:ec2::254', 'ipv6');

/** Takes an address, or a URL's host name; a name is judged when it is resolved. */
export function isLinkLocal(host: string): boolean {
  const address = host.replace(/^\[|\]$|%.*/g, '');
  const family = isIP(address);
  return family !== 0 && REFUSED.check(address, family === 4 ? 'ipv4' : 'ipv6');
}

/** Judges the very addresses that are then connected to, so a name that changes its answer gains nothing. */
export const lookupWithoutLinkLocal: LookupFunction = (hostname, options, callback) => {
  lookup(hostname, options, (error, found, family) => {
    const addresses = typeof found === 'string' ? [found] : (found ?? []).map(({ address }) => address);
    if (!addresses.some(isLinkLocal)) return callback(error, found, family);
    callback(Object.assign(new Error('The host is link-local.'), { code: 'LINK_LOCAL_ADDRESS' }), []);
  });
};
