import type { Settings } from '#config';
import type { Client, Provider, ProviderDefinition, TokenOutcome } from '#providers';
import type { Report } from './report.js';
import type { Secrets } from './secrets.js';
import type { WatchedHttp } from './watched-http.js';

/** The newest tokens, which are the ones to refresh and to revoke. */
export interface HeldGrant {
  client: Client;
  scopes: string[];
  accessToken?: string;
  refreshToken?: string;
  resource?: string;
}

/** What the steps of one run share. */
export interface Trial {
  /** Replaced when a changed field turns out to work, so that one run finds the later faults too. */
  provider: Provider;
  grant?: HeldGrant;
  readonly build: (definition: ProviderDefinition) => Provider;
  readonly settings: Settings;
  readonly http: WatchedHttp;
  readonly secrets: Secrets;
  readonly report: Report;
  readonly mayRevoke: boolean;
  readonly stopping: AbortSignal;
}

/** Follows rotation. Even a failed reply may carry the only copy of a refresh token. */
export function hold(trial: Trial, base: HeldGrant, outcome: TokenOutcome): void {
  if (outcome.ok) {
    const { accessToken, refreshToken = base.refreshToken, scopes = base.scopes } = outcome.tokens;
    trial.grant = {
      client: base.client,
      scopes,
      accessToken,
      refreshToken,
      resource: outcome.tokens.resource,
    };
  } else if (outcome.refreshToken !== undefined) {
    trial.grant = { ...base, refreshToken: outcome.refreshToken };
  }
}

export function willRevoke({ provider, mayRevoke }: Trial): boolean {
  return mayRevoke && provider.capabilities().revocation;
}
