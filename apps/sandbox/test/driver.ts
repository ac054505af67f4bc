import { createHash } from 'node:crypto';
import { startSandbox, type Sandbox, type SandboxOptions } from '../src/index.js';

/** A field set to undefined is left out. */
export type Fields = Record<string, string | undefined>;

export interface Reply {
  status: number;
  headers: Headers;
  text: string;
  body: Record<string, string>;
}

export const CALLBACK = 'http://localhost:3000/callback';
export const VERIFIER = 'verifier-'.repeat(6);
export const ALICE = { userId: 'alice', workspace: 'alice-dev' };
export const BOB = { userId: 'bob', workspace: 'bob-dev' };

export const challengeOf = (verifier: string): string =>
  createHash('sha256').update(verifier).digest('base64url');
export const refused = (status: number, error: string): object => ({ status, body: { error } });
export const redirectOf = (reply: Reply): Record<string, string> =>
  Object.fromEntries(new URL(reply.headers.get('location') ?? '').searchParams);

const encode = (fields: Fields): URLSearchParams =>
  new URLSearchParams(
    Object.entries(fields).filter((field): field is [string, string] => field[1] !== undefined),
  );

/** Speaks to a sandbox over HTTP, correctly unless a test overrides a field. */
export class Driver {
  sandbox!: Sandbox;

  async send(path: string, init: RequestInit = {}): Promise<Reply> {
    const response = await fetch(`http://127.0.0.1:${this.sandbox.port}${path}`, {
      redirect: 'manual',
      ...init,
    });
    const { status, headers } = response;
    const text = await response.text();
    return {
      status,
      headers,
      text,
      body: headers.get('content-type')?.includes('json') ? JSON.parse(text) : {},
    };
  }

  json(method: string, path: string, body?: unknown, headers: Record<string, string> = {}): Promise<Reply> {
    const allHeaders = { 'content-type': 'application/json', ...headers };
    return this.send(path, { method, headers: allHeaders, body: JSON.stringify(body) });
  }

  discover(): Promise<Reply> {
    return this.send('/.well-known/oauth-authorization-server');
  }

  register(redirectUri = CALLBACK, name = 'Test app'): Promise<Reply> {
    return this.json('POST', '/api/connect/register', { client_name: name, redirect_uris: [redirectUri] });
  }

  authorizePath(query: Fields = {}): string {
    return `/api/connect/authorize?${encode({
      response_type: 'code',
      client_id: 'mcp',
      redirect_uri: CALLBACK,
      code_challenge: challengeOf(VERIFIER),
      code_challenge_method: 'S256',
      state: 'the-state',
      ...query,
    })}`;
  }

  consent(query: Fields = {}, form: Fields = {}): Promise<Reply> {
    const body = encode({ user: 'alice', workspace: 'alice-dev', decision: 'allow', ...form });
    return this.send(this.authorizePath(query), { method: 'POST', body });
  }

  async code(query: Fields = {}, form: Fields = {}): Promise<string | undefined> {
    return redirectOf(await this.consent(query, form)).code;
  }

  token(form: Fields, init: RequestInit = {}): Promise<Reply> {
    return this.send('/api/connect/token', { method: 'POST', body: encode(form), ...init });
  }

  exchange(form: Fields, init?: RequestInit): Promise<Reply> {
    const usual = { client_id: 'mcp', redirect_uri: CALLBACK, code_verifier: VERIFIER };
    return this.token({ grant_type: 'authorization_code', ...usual, ...form }, init);
  }

  refresh(refreshToken: string | undefined, form: Fields = {}, init?: RequestInit): Promise<Reply> {
    return this.token({ grant_type: 'refresh_token', refresh_token: refreshToken, ...form }, init);
  }

  async until(condition: () => boolean): Promise<void> {
    const deadline = Date.now() + 10_000;
    while (!condition()) {
      if (Date.now() > deadline) throw new Error(`Never became true: ${condition}`);
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  }
}

/** Gives each test a sandbox of its own. */
export function driveSandbox(options?: SandboxOptions): Driver {
  const driver = new Driver();
  beforeEach(async () => {
    driver.sandbox = await startSandbox(options);
  });
  afterEach(() => driver.sandbox.close());
  return driver;
}
