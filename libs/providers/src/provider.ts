import { LRUCache } from 'lru-cache';
import { presentedAt } from './client-key.js';
import { clientRequest, explained, type Parameters, withSecretOf } from './client-request.js';
import { type Authorization, consentRequest, requested, scopesToAsk } from './consent-request.js';
import type { Client, Endpoints, Params, ProviderDefinition } from './definition.js';
import { authorizeDeviceAt, DEVICE_GRANT, type DeviceAuthorization } from './device.js';
import { credentialsIn } from './kept-fields.js';
import { blamesClient, orProviderError, ProviderError } from './failure.js';
import type { Http, HttpReply } from './http.js';
import { speaksFor } from './issuer.js';
import { MetadataSource } from './metadata-source.js';
import { completeParams, ParamsError, withParams } from './params.js';
import { printable } from './quote.js';
import {
  clientIdAdvice,
  readRegistration,
  type Registration,
  registrationRequest,
  scopesToRegister,
} from './registration.js';
import { type RefreshableGrant, refreshParameters } from './refresh-request.js';
import type { ProviderContext } from './resource-discovery.js';
import { type RevocableTokens, revokeAt } from './revocation.js';
import { asPublic, issuedInPublic, refusesSecret, triesPublicFirst } from './public-client.js';
import { tokenHeaders } from './token-headers.js';
import { readTokenReply, type TokenOutcome } from './token-reply.js';

export interface Capabilities {
  authorizationCode: boolean;
  deviceFlow: boolean;
  clientCredentials: boolean;
  revocation: boolean;
  apiKey: boolean;
}

/** `unclear` is an outage, a rate limit, any other answer, or a provider without a `verifyUrl`. */
export type TokenStanding = 'accepted' | 'rejected' | 'unclear';

const MAX_ACCOUNTS_KEPT = 1000;

function failedOutcome(error: unknown): TokenOutcome {
  if (error instanceof ProviderError) return { ok: false, failure: error.failure };
  throw error;
}

/** Speaks OAuth to one authorization server. One that has `params` does so only through `at`. */
export class Provider {
  readonly name: string;
  /** Its users paste an API key, and it has no authorization server. */
  readonly takesKey: boolean;
  readonly metadata: MetadataSource;
  private readonly http: Http;
  private accounts?: LRUCache<string, Provider>;

  constructor(
    readonly definition: ProviderDefinition,
    readonly redirectUri: string,
    private readonly context: ProviderContext,
    /** What `at` filled in, defaults included, for a connection to keep. */
    readonly params: Params = {},
  ) {
    this.name = definition.name;
    this.takesKey = definition.auth === 'apiKey';
    this.metadata = new MetadataSource(definition, context);
    this.http = context.http;
  }

  /** This provider for one account. Throws a ParamsError unless each value is there and allowed. */
  at(given: Params = {}): Provider {
    const declared = Object.keys(this.definition.params);
    // A grant from one account's host must not follow the entry to another.
    const unknown = Object.keys(given).find((name) => !declared.includes(name));
    if (unknown !== undefined)
      throw new ParamsError(`params.${printable(unknown, 64)} is not a param of ${this.name}.`);
    if (declared.length === 0) return this;
    const params = completeParams(this.definition, given);
    const key = JSON.stringify(params);
    this.accounts ??= new LRUCache({ max: MAX_ACCOUNTS_KEPT });
    const known = this.accounts.get(key);
    if (known) return known;
    const definition = withParams(this.definition, params, this.context.httpHosts);
    const account = new Provider(definition, this.redirectUri, this.context, params);
    this.accounts.set(key, account);
    return account;
  }

  /** This provider with some fields changed, and nothing discovered yet. */
  with(changes: Partial<ProviderDefinition>): Provider {
    return new Provider({ ...this.definition, ...changes }, this.redirectUri, this.context, this.params);
  }

  async endpoint(name: keyof Endpoints): Promise<string> {
    const url = (await this.metadata.get())[name];
    if (url !== undefined) return url;
    const detail =
      name === 'registrationEndpoint'
        ? `${this.name} has no client id and no registration endpoint: ${clientIdAdvice(this.definition)}`
        : `${this.name} has no ${name}. If the provider offers one, set it in PROVIDERS_FILE.`;
    throw new ProviderError({ kind: 'refused', code: 'unsupported', detail });
  }

  capabilities(): Capabilities {
    const metadata = this.metadata.peek();
    const { clientCredentials, clientSecret, clientKey, revokeOnDisconnect } = this.definition;
    const offered =
      metadata.grantTypes?.includes('client_credentials') ?? metadata.tokenEndpoint !== undefined;
    return {
      authorizationCode: metadata.authorizationEndpoint !== undefined,
      deviceFlow: metadata.deviceAuthorizationEndpoint !== undefined,
      clientCredentials: clientCredentials && (clientSecret ?? clientKey) !== undefined && offered,
      revocation: revokeOnDisconnect && metadata.revocationEndpoint !== undefined,
      apiKey: this.takesKey,
    };
  }

  async scopesFor(wanted: string[]): Promise<string[]> {
    return scopesToAsk(this.definition, await this.metadata.get(), wanted);
  }

  async configuredClient(): Promise<Client | undefined> {
    const { clientId: id, clientSecret: secret, clientKey: key, clientAuth } = this.definition;
    if (id === undefined) return undefined;
    if (key) return { id, key, authMethod: 'private_key_jwt' };
    if (secret === undefined) return { id, authMethod: 'none' };
    if (clientAuth) return { id, secret, authMethod: clientAuth };
    // RFC 6749 §2.3.1: Basic is the one method that every server must support.
    const { authMethods } = await this.metadata.get();
    const bodyOnly =
      authMethods?.includes('client_secret_post') && !authMethods.includes('client_secret_basic');
    return { id, secret, authMethod: bodyOnly ? 'body' : 'basic' };
  }

  async register(): Promise<Registration> {
    const [metadata, url] = [await this.metadata.get(), await this.endpoint('registrationEndpoint')];
    const attempts = scopesToRegister(this.definition, metadata);
    let reply: HttpReply;
    do reply = await this.http.send(url, registrationRequest(this.redirectUri, metadata, attempts.shift()));
    while ([400, 403, 422].includes(reply.status) && attempts.length > 0);
    return readRegistration(reply, this.definition);
  }

  async authorize({ id: clientId }: Client, scopes: string[]): Promise<Authorization> {
    const endpoint = await this.endpoint('authorizationEndpoint');
    const consent = { endpoint, clientId, redirectUri: this.redirectUri, scopes };
    return consentRequest(this.definition, this.metadata.peek(), consent);
  }

  /** What a browser without cookies would be answered at the start of a flow. */
  async fetchConsentPage(client: Client): Promise<HttpReply> {
    const { url } = await this.authorize(client, await this.scopesFor(this.definition.scopes));
    return this.http.send(url, { method: 'GET', headers: { accept: 'text/html' } });
  }

  /** Sends no credentials. Throws unless there is an answer, of whatever kind. */
  async reachTokenEndpoint(): Promise<void> {
    await this.http.send(await this.endpoint('tokenEndpoint'), { method: 'GET' });
  }

  /** RFC 9207 §2.4: whether a callback with this `iss`, or with none, can have come from this provider. */
  async acceptsCallback({ iss, error }: { iss?: string; error?: string }): Promise<boolean> {
    // A key comes only by the form, which tries it and keeps it out of addresses.
    if (this.takesKey) return false;
    // With an error, no code is used, so it need not name its issuer.
    if (iss === undefined && error !== undefined) return true;
    const { issuer, sendsIssuer } = await this.metadata.get();
    if (iss === undefined) return !sendsIssuer;
    if (issuer !== undefined) return speaksFor(issuer, iss);
    if (iss === this.definition.callbackIssuer) return true;
    return URL.parse(iss)?.origin === new URL(await this.endpoint('authorizationEndpoint')).origin;
  }

  exchangeCode(client: Client, code: string, verifier: string, timeoutMs?: number): Promise<TokenOutcome> {
    const grant = {
      grant_type: 'authorization_code',
      code,
      code_verifier: this.definition.pkce ? verifier : undefined,
      redirect_uri: this.redirectUri,
    };
    return this.requestTokens(client, grant, [code, verifier], timeoutMs);
  }

  refresh(client: Client | undefined, grant: RefreshableGrant, timeoutMs?: number): Promise<TokenOutcome> {
    return this.metadata.get().then(async (metadata) => {
      const parameters = refreshParameters(this.definition, metadata, grant);
      const send = (credentials: Client | undefined): Promise<TokenOutcome> =>
        this.requestTokens(credentials, parameters, [grant.refreshToken], timeoutMs);
      if (!client) return send(client);
      if (!grant.publicClient) {
        // An imported grant, or one that an earlier release stored, does not say how it was issued.
        const outcome = await send(client);
        if (client.authMethod === 'none' || !refusesSecret(outcome)) return outcome;
      }
      return issuedInPublic(await send(asPublic(client)));
    }, failedOutcome);
  }

  clientCredentials(client: Client, scopes: string[]): Promise<TokenOutcome> {
    const grant = { grant_type: 'client_credentials', ...requested(this.definition, {}, scopes) };
    return this.requestTokens(client, grant, []);
  }

  async authorizeDevice(own: Client, scopes: string[]): Promise<DeviceAuthorization> {
    const url = await this.endpoint('deviceAuthorizationEndpoint');
    const asked = requested(this.definition, this.metadata.peek(), scopes, this.definition.scopeParam);
    const ask = (client: Client): Promise<DeviceAuthorization> =>
      authorizeDeviceAt(url, { http: this.http, definition: this.definition }, client, asked);
    if (!triesPublicFirst(this.definition, own)) return ask(own);
    return ask(asPublic(own)).catch((error: unknown) => {
      if (error instanceof ProviderError && blamesClient(error.failure)) return ask(own);
      throw error;
    });
  }

  async pollDevice(own: Client, deviceCode: string, timeoutMs?: number): Promise<TokenOutcome> {
    const poll = (client: Client): Promise<TokenOutcome> =>
      this.requestTokens(
        client,
        { grant_type: DEVICE_GRANT, device_code: deviceCode },
        [deviceCode],
        timeoutMs,
      );
    const first = triesPublicFirst(this.definition, own) && issuedInPublic(await poll(asPublic(own)));
    const outcome = first && (first.ok || !blamesClient(first.failure)) ? first : await poll(own);
    if (outcome.ok || !/^(http_\d+|invalid_reply)$/.test(outcome.failure.code)) return outcome;
    // Without an OAuth code, "not yet" cannot be told from "no", and the flow's own end bounds the wait.
    return { ...outcome, failure: { ...outcome.failure, kind: 'temporary' } };
  }

  /** Asks at an address that the operator chose. One that a caller chose might answer 401 to any token. */
  async callVerifyUrl(accessToken: string): Promise<HttpReply | undefined> {
    const { verifyUrl } = this.definition;
    if (verifyUrl === undefined) return undefined;
    return this.http.send(verifyUrl, { method: 'GET', headers: tokenHeaders(this.definition, accessToken) });
  }

  async checkToken(accessToken: string): Promise<TokenStanding> {
    const reply = await orProviderError(this.callVerifyUrl(accessToken));
    if (!reply || reply instanceof ProviderError) return 'unclear';
    if (reply.status === 401) return 'rejected';
    return reply.status < 300 ? 'accepted' : 'unclear';
  }

  /** Does nothing where the provider has no revocation. */
  async revoke(own: Client | undefined, tokens: RevocableTokens): Promise<void> {
    const { revocationEndpoint } = await this.metadata.get();
    if (revocationEndpoint === undefined) return;
    await revokeAt(revocationEndpoint, { http: this.http, definition: this.definition }, own, tokens);
  }

  private async requestTokens(
    own: Client | undefined,
    grant: Parameters,
    secrets: string[],
    timeoutMs?: number,
  ): Promise<TokenOutcome> {
    const { resource: configured, tokenParams, tokenRequestFormat, endpoints } = this.definition;
    const refreshing = grant.grant_type === 'refresh_token';
    try {
      const url = await this.endpoint(
        refreshing && endpoints.refreshEndpoint ? 'refreshEndpoint' : 'tokenEndpoint',
      );
      const client = await presentedAt(url, own);
      const resource = refreshing ? grant.resource : (this.metadata.peek().resource ?? configured);
      const given = Object.entries({ ...grant, resource }).filter(([, value]) => value !== undefined);
      const request = clientRequest(
        client,
        { ...tokenParams, ...Object.fromEntries(given) },
        tokenRequestFormat,
      );
      const reply = await this.http.send(url, { ...request, timeoutMs });
      const renewal = refreshing || grant.grant_type === 'client_credentials';
      const outcome = readTokenReply(
        reply,
        this.definition,
        [...withSecretOf(client, secrets), ...credentialsIn(tokenParams)],
        renewal,
      );
      if (!outcome.ok) return { ...outcome, failure: explained(outcome.failure, client) };
      return resource === configured ? outcome : { ok: true, tokens: { ...outcome.tokens, resource } };
    } catch (error) {
      return failedOutcome(error);
    }
  }
}
