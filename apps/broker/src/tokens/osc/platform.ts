import { Injectable } from '@nestjs/common';
import { Context } from '@osaas/client-core';
import { Settings } from '#config';
import { Http, jwtTimes, secondsLeft } from '#providers';
import { fieldOf, parseJson } from '../../server/http/json.js';
import { Problem } from '../../server/http/problem.js';
import { NO_USABLE_ANSWER, refusalIn, RejectedError, type Subject, unanswered } from './platform-errors.js';

const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const ASSUMED_LIFETIME_SECONDS = 3600;

export interface MintedToken {
  token: string;
  expiresAt: number;
}

/** In milliseconds on this machine's clock, which OSC's may differ from. */
export function endOf(token: string, stated: number, askedAt: number): number {
  const { issuedAt, expiry = 0 } = jwtTimes(token);
  const end = stated > 0 ? stated : expiry;
  const seconds = end > 0 ? secondsLeft(issuedAt, end, askedAt) : ASSUMED_LIFETIME_SECONDS;
  return Math.round((askedAt + seconds) * 1000);
}

type Entry = Record<string, unknown> | null;

function listIn(reply: unknown): Entry[] {
  if (!Array.isArray(reply)) throw NO_USABLE_ANSWER;
  return reply as Entry[];
}

function numberIn(value: unknown): number {
  if (typeof value !== 'number') throw NO_USABLE_ANSWER;
  return value;
}

/** The broker's own calls to OSC's platform. The SDK's would use the global `fetch`, with no time limit or proxy. */
@Injectable()
export class Platform {
  private readonly standIn?: string;

  constructor(
    private readonly http: Http,
    { osc }: Settings,
  ) {
    this.standIn = osc.platformUrl && new URL(osc.platformUrl).origin;
  }

  async subscriptions(pat: string): Promise<Entry[]> {
    return listIn(await this.sendWithPat(pat, 'workspace', 'catalog', '/mysubscriptions'));
  }

  async isSubscribed(pat: string, serviceId: string): Promise<boolean> {
    return (await this.subscription(pat, serviceId)) !== undefined;
  }

  async subscribe(pat: string, serviceId: string): Promise<void> {
    await this.sendWithPat(pat, 'service', 'catalog', '/mysubscriptions', { services: [serviceId] });
  }

  /** `Context.getServiceAccessToken` would drop the expiry and any `Retry-After`. */
  async mintServiceToken(pat: string, serviceId: string): Promise<MintedToken> {
    const askedAt = Date.now() / 1000;
    const reply = (await this.sendWithPat(pat, 'service', 'token', '/servicetoken', { serviceId })) as
      Entry | undefined;
    const { token, expiry } = reply ?? {};
    if (typeof token !== 'string' || token === '') throw NO_USABLE_ANSWER;
    return { token, expiresAt: endOf(token, Number(expiry), askedAt) };
  }

  async listInstances(pat: string, serviceId: string, serviceToken: string): Promise<unknown[]> {
    const apiUrl = (await this.subscription(pat, serviceId))?.apiUrl;
    if (typeof apiUrl === 'string') return this.instancesAt(apiUrl, serviceToken);
    throw new Problem(
      'provider_unavailable',
      "The workspace's subscriptions give no address for this service. Try again.",
    );
  }

  /** The same for a service whose address is known, which takes no PAT. */
  async instancesAt(apiUrl: string, serviceToken: string): Promise<unknown[]> {
    return listIn(await this.send('instances', apiUrl, { 'x-jwt': `Bearer ${serviceToken}` }));
  }

  async replicasAt(apiUrl: string, name: string, serviceToken: string): Promise<number> {
    const bearer = `Bearer ${serviceToken}`;
    const address = `${apiUrl.replace(/\/$/, '')}/${encodeURIComponent(name)}/scale`;
    const reply = await this.send('instances', address, { 'x-jwt': bearer, authorization: bearer });
    return numberIn(fieldOf(reply, 'desiredReplicas'));
  }

  /** OSC's guide and its clients name the field differently. */
  async balance(pat: string): Promise<number> {
    const reply = await this.sendWithPat(pat, 'workspace', 'money', '/mytokencount');
    return numberIn(fieldOf(reply, 'remainingTokens') ?? fieldOf(reply, 'tokens'));
  }

  private async subscription(pat: string, serviceId: string): Promise<Entry | undefined> {
    return (await this.subscriptions(pat)).find((entry) => entry?.serviceId === serviceId);
  }

  private sendWithPat(
    pat: string,
    subject: Subject,
    host: string,
    path: string,
    json?: object,
  ): Promise<unknown> {
    // Given no PAT, the SDK would take OSC_ACCESS_TOKEN from the environment and act in the operator's workspace.
    if (pat === '') throw new RejectedError();
    const environment = new Context({ personalAccessToken: pat }).getEnvironment();
    const headers = { 'x-pat-jwt': `Bearer ${pat}`, 'content-type': 'application/json' };
    return this.send(subject, `https://${host}.svc.${environment}.osaas.io${path}`, headers, json);
  }

  /** A POST if there is a body. Gives undefined for a reply that is no JSON. */
  private async send(
    subject: Subject,
    address: string,
    headers: Record<string, string>,
    json?: object,
  ): Promise<unknown> {
    const url = URL.parse(address);
    // A service's address comes from a catalogue reply, and is not trusted to be OSC's.
    const atOsc = url?.protocol === 'https:' && url.hostname.endsWith('.osaas.io');
    if (!url || !(atOsc || url.origin === this.standIn)) throw NO_USABLE_ANSWER;
    const request = {
      method: json ? 'POST' : 'GET',
      headers,
      body: json && JSON.stringify(json),
      maxBytes: MAX_REPLY_BYTES,
    };
    const reply = await this.http
      .send((this.standIn ?? url.origin) + url.pathname + url.search, request)
      .catch((error: unknown) => {
        throw unanswered(error);
      });
    if (reply.status >= 300) throw refusalIn(reply, subject);
    return parseJson(reply.text);
  }
}
