import { Injectable } from '@nestjs/common';
import { SingleFlight, withDeadline } from '#concurrency';
import {
  blamesClient,
  type Client,
  type Failure,
  isDocumentClient,
  isForgotten,
  type Provider,
  ProviderError,
  standingAtTokenEndpoint,
  type TokenOutcome,
} from '#providers';
import { Background } from '../../server/runtime/background.js';
import { ClientsRepository } from './clients.repository.js';
import { ClientsService } from './clients.service.js';

const CAUSES = {
  client_expired: 'The dynamic client that this grant was issued to has expired.',
  client_forgotten:
    'The provider refuses the dynamic client that this grant was issued to, and accepts its successor.',
};

export function isLostClient(code: string): boolean {
  return Object.hasOwn(CAUSES, code);
}

export interface RefusedRefresh {
  provider: Provider;
  clientId: string | null;
  /** Presents the same refresh token again. Undefined if the lease leaves no time for that. */
  repeat(): Promise<TokenOutcome | undefined>;
  /** How long the lease leaves for finding a successor. */
  patienceMs: number;
}

function refusalOfClient(outcome: TokenOutcome): Failure | undefined {
  if (outcome.ok || outcome.refreshToken !== undefined) return undefined;
  return blamesClient(outcome.failure) ? outcome.failure : undefined;
}

async function isGone(provider: Provider, client: Client): Promise<boolean> {
  return (await standingAtTokenEndpoint(provider, client)) === 'refused' || isForgotten(provider, [client]);
}

function ended(code: keyof typeof CAUSES, { detail }: Failure): TokenOutcome {
  return { ok: false, failure: { kind: 'dead', code, detail: `${CAUSES[code]} ${detail}` } };
}

/** A grant is bound to its client (RFC 6749 §6), and no setting brings back a dynamic client that is gone. */
@Injectable()
export class LostClients {
  private readonly asking = new SingleFlight<boolean>();

  constructor(
    private readonly repository: ClientsRepository,
    private readonly clients: ClientsService,
    private readonly background: Background,
  ) {}

  /** The outcome that stands: a dead grant if its client is gone for good. */
  async judge(outcome: TokenOutcome, refresh: RefusedRefresh): Promise<TokenOutcome> {
    const { provider, clientId, patienceMs } = refresh;
    const refusal = refusalOfClient(outcome);
    if (!refusal || clientId === null || clientId === provider.definition.clientId) return outcome;
    // The server may have failed to read the document, and accepts the client again once it can.
    if (isDocumentClient(provider, clientId)) return outcome;
    if (provider.definition.refreshesWithoutClient) {
      await this.clients.retire(provider, clientId);
      return outcome;
    }
    if (await this.repository.hasExpired(provider.name, clientId).catch(() => false))
      return ended('client_expired', refusal);

    const asked = this.asking.run(`${provider.name}\n${clientId}`, () =>
      this.successorWorks(provider, clientId),
    );
    if (!(await withDeadline(this.background.keepAliveFor(asked), patienceMs))) return outcome;
    // Refused both before and after its successor was accepted, so not by a provider that refuses everyone.
    const again = (await refresh.repeat()) ?? outcome;
    const confirmed = again !== outcome && refusalOfClient(again);
    return confirmed ? ended('client_forgotten', confirmed) : again;
  }

  private async successorWorks(provider: Provider, clientId: string): Promise<boolean> {
    try {
      // A token endpoint that looks at the code first accepts any client, so its word on a successor is not enough.
      const client = await this.clients.issuer(provider, clientId);
      if (client && !(await isGone(provider, client))) return false;
      await this.repository.retire(provider.name, clientId, 0);
      const successor = await this.clients.current(provider);
      return successor.id !== clientId && (await standingAtTokenEndpoint(provider, successor)) === 'accepted';
    } catch (error) {
      if (!(error instanceof ProviderError)) this.background.report('client check', error);
      return false;
    }
  }
}
