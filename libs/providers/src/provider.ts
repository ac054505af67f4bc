import { calculatePKCECodeChallenge, generateRandomCodeVerifier, generateRandomState } from 'oauth4webapi';
import { clientRequest, type Parameters } from './client-request.js';
import type { Client, Endpoints, ProviderDefinition } from './definition.js';
import { DEVICE_GRANT, type DeviceAuthorization, readDeviceAuthorization } from './device.js';
import { sameIssuer } from './discovery.js';
import { ProviderError } from './failure.js';
import type { Http } from './http.js';
import { MetadataSource, type Surroundings } from './metadata-source.js';
import { readRegistration, type Registration, registrationRequest } from './registration.js';
import { failureOf } from './reply.js';
import { type RevocableTokens, REVOCATION_REQUESTS } from './revocation.js';
import { readTokenReply, type TokenOutcome } from './token-reply.js';

export interface Authorization {
  url: string;
  state: string;
  verifier: string;
}

export interface Capabilities {
  authorizationCode: boolean;
  deviceFlow: boolean;
  clientCredentials: boolean;
  revocation: boolean;
}

function withSecretOf(client: Client | undefined, secrets: string[] = []): string[] {
  return client?.secret ? [...secrets, client.secret] : secrets;
}

/** Speaks OAuth to one authorization server. */
export class Provider {
  readonly name: string;
  readonly metadata: MetadataSource;
  private readonly http: Http;

  constructor(
    readonly definition: ProviderDefinition,
    readonly redirectUri: string,
    surroundings: Surroundings,
  ) {
    this.name = definition.name;
    this.metadata = new MetadataSource(definition, surroundings);
    this.http = surroundings.http;
  }

  async endpoint(name: keyof Endpoints): Promise<string> {
    const url = (await this.metadata.get())[name];
    if (url !== undefined) return url;
    throw new ProviderError({ kind: 'refused', code: 'unsupported', detail: `${this.name} has no ${name}.` });
  }

  capabilities(): Capabilities {
    const metadata = this.metadata.peek();
    const { clientCredentials, clientSecret, revokeOnDisconnect } = this.definition;
    const offered =
      metadata.grantTypes?.includes('client_credentials') ?? metadata.tokenEndpoint !== undefined;
    return {
      authorizationCode: metadata.authorizationEndpoint !== undefined,
      deviceFlow: metadata.deviceAuthorizationEndpoint !== undefined,
      clientCredentials: clientCredentials && clientSecret !== undefined && offered,
      revocation: revokeOnDisconnect && metadata.revocationEndpoint !== undefined,
    };
  }

  /** The scopes to ask a user for. With none wanted, those that the resource says it understands. */
  async scopesFor(wanted: string[]): Promise<string[]> {
    const chosen = wanted.length > 0 ? wanted : ((await this.metadata.get()).resourceScopes ?? []);
    return [...new Set([...chosen, ...this.definition.requiredScopes])];
  }

  async configuredClient(): Promise<Client | undefined> {
    const { clientId: id, clientSecret: secret, clientAuth } = this.definition;
    if (id === undefined) return undefined;
    if (secret === undefined) return { id, authMethod: 'none' };
    if (clientAuth) return { id, secret, authMethod: clientAuth };
    // RFC 6749 §2.3.1: Basic is the one method that every server must support.
    const { authMethods } = await this.metadata.get();
    const bodyOnly =
      authMethods?.includes('client_secret_post') && !authMethods.includes('client_secret_basic');
    return { id, secret, authMethod: bodyOnly ? 'body' : 'basic' };
  }

  async register(): Promise<Registration> {
    const request = registrationRequest(this.redirectUri, await this.metadata.get());
    return readRegistration(
      await this.http.send(await this.endpoint('registrationEndpoint'), request),
      this.definition,
    );
  }

  async authorize(client: Client, scopes: string[]): Promise<Authorization> {
    const state = generateRandomState();
    const verifier = generateRandomCodeVerifier();
    const url = new URL(await this.endpoint('authorizationEndpoint'));
    const parameters: Parameters = {
      ...this.definition.authorizeParams,
      ...this.requested(scopes),
      response_type: 'code',
      client_id: client.id,
      redirect_uri: this.redirectUri,
      state,
      code_challenge: await calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    };
    for (const [name, value] of Object.entries(parameters)) {
      if (value !== undefined) url.searchParams.set(name, value);
    }
    return { url: url.href, state, verifier };
  }

  /** RFC 9207 §2.4: whether a callback with this `iss`, or with none, can have come from this provider. */
  async acceptsIssuer(iss: string | undefined): Promise<boolean> {
    const { issuer, sendsIssuer } = await this.metadata.get();
    if (iss === undefined) return !sendsIssuer;
    if (issuer !== undefined) return sameIssuer(iss, issuer);
    if (iss === this.definition.callbackIssuer) return true;
    return URL.parse(iss)?.origin === new URL(await this.endpoint('authorizationEndpoint')).origin;
  }

  exchangeCode(client: Client, code: string, verifier: string): Promise<TokenOutcome> {
    const grant = {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: this.redirectUri,
    };
    return this.requestTokens(client, grant, [code, verifier]);
  }

  refresh(client: Client | undefined, refreshToken: string, timeoutMs?: number): Promise<TokenOutcome> {
    return this.requestTokens(
      client,
      { grant_type: 'refresh_token', refresh_token: refreshToken },
      [refreshToken],
      timeoutMs,
    );
  }

  clientCredentials(client: Client, scopes: string[]): Promise<TokenOutcome> {
    return this.requestTokens(client, { grant_type: 'client_credentials', ...this.requested(scopes) }, []);
  }

  async authorizeDevice(client: Client, scopes: string[]): Promise<DeviceAuthorization> {
    const parameters = { client_id: client.id, ...this.requested(scopes) };
    const request = clientRequest(client, parameters, this.definition.tokenRequestFormat);
    const reply = await this.http.send(await this.endpoint('deviceAuthorizationEndpoint'), request);
    return readDeviceAuthorization(reply, this.definition, withSecretOf(client));
  }

  pollDevice(client: Client, deviceCode: string): Promise<TokenOutcome> {
    return this.requestTokens(client, { grant_type: DEVICE_GRANT, device_code: deviceCode }, [deviceCode]);
  }

  /** Does nothing where the provider has no revocation. */
  async revoke(client: Client | undefined, tokens: RevocableTokens): Promise<void> {
    const { revocationEndpoint } = await this.metadata.get();
    if (revocationEndpoint === undefined) return;
    const reply = await this.http.send(
      revocationEndpoint,
      REVOCATION_REQUESTS[this.definition.revocationRequest](client, tokens),
    );
    if (reply.status < 300) return;
    const secrets = [tokens.accessToken, tokens.refreshToken ?? tokens.accessToken];
    throw new ProviderError(failureOf(reply, this.definition, withSecretOf(client, secrets)));
  }

  /** What a new grant is to be good for. */
  private requested(scopes: string[]): Parameters {
    const { scopeSeparator, resource, audience } = this.definition;
    return { scope: scopes.join(scopeSeparator) || undefined, resource, ...(audience && { audience }) };
  }

  private async requestTokens(
    client: Client | undefined,
    grant: Parameters,
    secrets: string[],
    timeoutMs?: number,
  ): Promise<TokenOutcome> {
    const { resource, tokenRequestFormat } = this.definition;
    try {
      const request = clientRequest(client, { ...grant, resource }, tokenRequestFormat);
      const reply = await this.http.send(await this.endpoint('tokenEndpoint'), { ...request, timeoutMs });
      return readTokenReply(reply, this.definition, withSecretOf(client, secrets));
    } catch (error) {
      if (error instanceof ProviderError) return { ok: false, failure: error.failure };
      throw error;
    }
  }
}
