import type { Settings } from '#config';
import type { Client, Provider, TokenOutcome } from '#providers';
import type { Report } from './report.js';
import type { Redactor } from './redactor.js';
import type { RecordingHttp } from './recording-http.js';

/** The newest tokens, which are the ones to refresh and to revoke. */
export interface HeldGrant {
  client: Client;
  scopes: string[];
  accessToken?: string;
  refreshToken?: string;
  resource?: string;
}

/** How a trial speaks with the person who runs it. */
export interface Terminal {
  say(text: string): void;
  /** Returns how to stop reading. */
  readLines(onLine: (line: string) => void, onEnd: () => void, options?: { hidden: boolean }): () => void;
}

/** What the steps of one run share. */
export interface Trial {
  /** Replaced when a changed field turns out to work, so that one run finds the later faults too. */
  provider: Provider;
  grant?: HeldGrant;
  readonly terminal: Terminal;
  readonly settings: Settings;
  readonly http: RecordingHttp;
  readonly redactor: Redactor;
  readonly report: Report;
  readonly mayRevoke: boolean;
  readonly stopping: AbortSignal;
}

/** Follows rotation. Even a failed reply may carry the only copy of a refresh token. */
export function keepTokens(trial: Trial, base: HeldGrant, outcome: TokenOutcome): void {
  if (outcome.ok) {
    const { accessToken, refreshToken = base.refreshToken, scopes = base.scopes, resource } = outcome.tokens;
    trial.grant = { client: base.client, scopes, accessToken, refreshToken, resource };
  } else if (outcome.refreshToken !== undefined) {
    trial.grant = { ...base, refreshToken: outcome.refreshToken };
  }
}

export function willRevoke({ provider, mayRevoke }: Trial): boolean {
  return mayRevoke && provider.capabilities().revocation;
}
