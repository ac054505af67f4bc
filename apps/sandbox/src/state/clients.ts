import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Refusal } from '../refusal.js';
import type { SandboxSettings } from '../settings.js';
import { isLoopback, redirectUriProblem } from './redirect-uri.js';
import type { SecretLog } from './secret-log.js';

export interface Client {
  kind: 'app' | 'dynamic' | 'built-in';
  id: string;
  name: string;
  secret?: string;
  /** Empty for a built-in id, which has registered none. */
  redirectUris: string[];
  expiresAtMs: number;
}

const BUILT_IN_ID = /^(cli|mcp|claude|chatgpt|[\da-fA-F]{8}(-[\da-fA-F]{4}){3}-[\da-fA-F]{12})$/;

const randomHex = (digits: number): string => randomBytes(digits / 2).toString('hex');
const invalidClient = (why: string): Refusal => new Refusal(401, 'invalid_client', why);

export class Clients {
  // Kept apart so that a flood of registrations cannot push an app out.
  private readonly apps = new LRUCache<string, Client>({ max: 1000 });
  private readonly dynamic = new LRUCache<string, Client>({ max: 10_000 });

  constructor(
    private readonly settings: SandboxSettings,
    private readonly secrets: SecretLog,
  ) {}

  createApp(redirectUri: string): { clientId: string; clientSecret: string } {
    requireValidRedirect(redirectUri);
    const id = `osc_${randomHex(24)}`;
    const secret = this.newSecret();
    const redirectUris = [redirectUri];
    this.apps.set(id, {
      kind: 'app',
      id,
      name: 'Registered app',
      secret,
      redirectUris,
      expiresAtMs: Infinity,
    });
    return { clientId: id, clientSecret: secret };
  }

  register(name: string, redirectUris: string[]): Client {
    redirectUris.forEach(requireValidRedirect);
    const client: Client = {
      kind: 'dynamic',
      id: `dyn_${randomHex(24)}`,
      name,
      secret: this.settings.behaviour === 'guide' ? this.newSecret() : undefined,
      redirectUris,
      expiresAtMs: Date.now() + this.settings.dynamicClientSeconds * 1000,
    };
    this.dynamic.set(client.id, client);
    return client;
  }

  forgetDynamic(): void {
    this.dynamic.clear();
  }

  checkAuthorization(id: string, redirectUri: string): Client {
    const client = this.find(id);
    requireValidRedirect(redirectUri);
    // RFC 6749 §3.1.2.3: a simple string comparison.
    if (client.kind !== 'built-in' && !client.redirectUris.includes(redirectUri)) {
      throw new Refusal(400, 'invalid_redirect_uri', 'The redirect URI is not registered for this client');
    }
    if (id === 'cli' && this.settings.behaviour === 'field' && !isLoopback(redirectUri)) {
      throw new Refusal(400, 'invalid_redirect_uri', 'The cli client may redirect to loopback hosts only');
    }
    return client;
  }

  checkCodeExchange(id: string, secret: string | undefined): void {
    const expected = this.expectedSecret(this.find(id));
    if (secret === expected) return;
    if (expected === undefined) throw invalidClient('This client must not send a secret');
    throw invalidClient('The client secret in the form body is missing or wrong');
  }

  /** The refresh token alone is enough, but an app's secret, if sent, must be right. */
  checkRefresh(id: string | undefined, secret: string | undefined): void {
    const app = id === undefined ? undefined : this.apps.get(id);
    if (app && secret !== undefined && secret !== app.secret)
      throw invalidClient('The client secret is wrong');
  }

  private find(id: string): Client {
    if (BUILT_IN_ID.test(id))
      return { kind: 'built-in', id, name: id, redirectUris: [], expiresAtMs: Infinity };
    const client = this.apps.get(id) ?? this.dynamic.get(id);
    if (!client) throw invalidClient('The client is unknown');
    if (Date.now() >= client.expiresAtMs) throw invalidClient('The client registration has expired');
    return client;
  }

  private expectedSecret(client: Client): string | undefined {
    const { behaviour, dynamicClientSecret } = this.settings;
    const required = client.kind === 'app' || (behaviour === 'guide' && dynamicClientSecret === 'required');
    return required ? client.secret : undefined;
  }

  private newSecret(): string {
    return this.secrets.note(`osc_secret_${randomHex(64)}`);
  }
}

function requireValidRedirect(uri: string): void {
  const problem = redirectUriProblem(uri);
  if (problem) throw new Refusal(400, 'invalid_redirect_uri', problem);
}
