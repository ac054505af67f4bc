// Rules such as `GET api.github.com/repos/acme/**`, which narrow where a caller may go through the proxy.
import { isOneSegment, mayClimb } from './path-readings.js';

export const PROXY_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
/** A WebSocket opens with a GET, but can write. So it has a method of its own, which a rule for GET does not allow. */
export const WEBSOCKET = 'WS';
export const RULE_METHODS = [...PROXY_METHODS, WEBSOCKET];

const MAX_RULE_LENGTH = 512;
const LABEL = String.raw`(?:\*|[\w-]+)`;
const HOST = String.raw`(?:${LABEL}(?:\.${LABEL})*|\[[0-9a-fA-F:]+\])(?::\d{1,5})?`;
const RULE = new RegExp(String.raw`^(\*|${RULE_METHODS.join('|')}) (${HOST})(/[\x21-\x7e]*)$`);

export const RULE_FORMAT =
  'a method or * (WS for a WebSocket), a space, and a host with a path, such as "GET api.github.com/repos/acme/**", where * is one whole segment and a final ** is the rest';

/** A call as it will be sent: the host in lower case, and the path without its query, still encoded. */
export interface Destination {
  method: string;
  host: string;
  path: string;
}

export interface ProxyRule {
  text: string;
  method: string;
  host: HostPattern;
  segments: readonly string[];
  /** It ended in `**`. */
  open: boolean;
}

/** A call must match one of its rules, so an empty one allows nothing. */
export type RuleList = readonly ProxyRule[];

/** A final dot stays with its label, so that it makes another host. */
const BETWEEN_LABELS = /[.](?!$|:)|(?=:)/;

/** A host with its port, in which a `*` is one label. */
export class HostPattern {
  private readonly labels?: string[];

  constructor(readonly text: string) {
    if (text.includes('*')) this.labels = text.split(BETWEEN_LABELS);
  }

  matches(host: string): boolean {
    if (!this.labels) return host === this.text;
    const given = host.split(BETWEEN_LABELS);
    return (
      given.length === this.labels.length &&
      this.labels.every((label, index) =>
        label === '*' ? /^[\w-]+$/.test(given[index]!) : label === given[index],
      )
    );
  }

  /** Only a `*` matches two different labels in the place of the other's `*`. */
  covers(other: HostPattern): boolean {
    return ['a', 'b'].every((label) => this.matches(other.text.replaceAll('*', label)));
  }
}

export function parseRule(text: string): ProxyRule | undefined {
  const [, method, host, path] = (text.length <= MAX_RULE_LENGTH && RULE.exec(text)) || [];
  if (!method || !host || !path || /[?#]/.test(path) || mayClimb(path)) return undefined;
  const segments = path.split('/');
  const open = segments.at(-1) === '**';
  if (open) segments.pop();
  if (segments.some((segment) => segment !== '*' && segment.includes('*'))) return undefined;
  return { text, method, host: new HostPattern(host.toLowerCase()), segments, open };
}

/** A stored rule that this release cannot read allows nothing. */
export function parseRules(texts: readonly string[]): RuleList {
  return texts.flatMap((text) => parseRule(text) ?? []);
}

function matchesPath(rule: ProxyRule, segments: readonly string[]): boolean {
  return (
    (rule.open ? segments.length >= rule.segments.length : segments.length === rule.segments.length) &&
    rule.segments.every((wanted, index) =>
      wanted === '*' ? isOneSegment(segments[index]!) : wanted === segments[index],
    )
  );
}

function coversPath(wide: ProxyRule, { segments, open }: ProxyRule): boolean {
  return (wide.open || !open) && matchesPath(wide, segments);
}

/**
 * Whether the list allows every call that `rule` does. For `*` it need not allow a WebSocket, as in earlier releases:
 * a minter's rules go on applying to its keys, so they gain none.
 */
export function covers(list: RuleList, rule: ProxyRule): boolean {
  const wider = list.filter((wide) => wide.host.covers(rule.host) && coversPath(wide, rule));
  const methods = rule.method === '*' ? PROXY_METHODS : [rule.method];
  return methods.every((method) => wider.some((wide) => wide.method === '*' || wide.method === method));
}

function matches(rule: ProxyRule, { method, host }: Destination, segments: string[]): boolean {
  return (
    (rule.method === '*' || rule.method === method) && rule.host.matches(host) && matchesPath(rule, segments)
  );
}

/** Every list must allow the call. Text is compared byte for byte, so another spelling of a path is another path. */
export function rulesAllow(lists: readonly RuleList[], destination: Destination): boolean {
  if (lists.length === 0) return true;
  if (mayClimb(destination.path)) return false;
  const segments = destination.path.split('/');
  return lists.every((rules) => rules.some((rule) => matches(rule, destination, segments)));
}
