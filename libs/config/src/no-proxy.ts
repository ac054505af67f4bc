import { BlockList, isIP, isIPv6 } from 'node:net';

/** `host` is as a URL has it, without brackets or a last dot. */
type Rule = (host: string, port: number) => boolean;

export interface NoProxy {
  covers(url: URL): boolean;
  /** The positions, from 1, of the entries that match nothing. */
  unread: number[];
}

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');
const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$|\.$/g, '');
const portOf = ({ port, protocol }: URL): number => Number(port) || (protocol === 'https:' ? 443 : 80);

/** No name is resolved, so a range covers only a URL that is written with an address. */
function rangeRule(address: string, bits: number): Rule | undefined {
  if (!isIP(address) || bits > (isIPv6(address) ? 128 : 32)) return undefined;
  const range = new BlockList();
  range.addSubnet(address, bits, familyOf(address));
  return (host) => isIP(host) !== 0 && range.check(host, familyOf(host));
}

/** A host stands for its subdomains too, and for all ports unless it has one. */
function hostRule(entry: string): Rule | undefined {
  const isUrl = /^https?:\/\//.test(entry);
  const written = isIPv6(entry) ? `[${entry}]` : entry.replace(/^\*?\.|^\*/, '');
  const url = URL.parse(isUrl ? written : `http://${written}`);
  if (!url || url.username || url.pathname !== '/' || !/^(\w[\w.-]*|\[.*\])$/.test(url.hostname))
    return undefined;
  const name = hostOf(url);
  // The parser would make an address of a part of one, such as `10.1`.
  if (isIP(name) === 4 && !written.includes(name)) return undefined;
  const only = /:\d+\/?$/.test(written) ? portOf(url) : undefined;
  return (host, port) => (host === name || host.endsWith(`.${name}`)) && port === (only ?? port);
}

function ruleFor(entry: string): Rule | undefined {
  if (entry === '*') return () => true;
  const [, address, bits] = /^\[?([\da-f:.]+)\]?\/(\d{1,3})$/.exec(entry) ?? [];
  if (address) return rangeRule(address, Number(bits));
  // `10.*` and `192.168.*.*`, as Windows and Java write a range.
  const octets = /^((?:\d+\.){1,3})\*(\.\*)*$/.exec(entry)?.[1]?.split('.').slice(0, -1);
  if (octets) return rangeRule([...octets, 0, 0, 0].slice(0, 4).join('.'), octets.length * 8);
  return hostRule(entry);
}

export function parseNoProxy(text: string): NoProxy {
  const rules = (text.toLowerCase().match(/[^\s,;|]+/g) ?? []).map(ruleFor);
  return {
    covers: (url) => rules.some((rule) => rule?.(hostOf(url), portOf(url))),
    unread: rules.flatMap((rule, index) => (rule ? [] : index + 1)),
  };
}
