import { Injectable } from '@nestjs/common';
import { Database } from '#database';
import { ProviderRegistry } from '../providers/provider-registry.js';
import type { Connection, Status } from './connection.js';
import { namesOscUser } from './osc-owner.js';

/** What a caller would meet. The stored status stays `active` for as long as the grant may be alive. */
export type State = Status | 'unconfigured' | 'expired' | 'failing' | 'ending';

export interface Judgement {
  state: State;
  summary: string;
  cure: string | null;
}

const RETRYING = 'The broker keeps trying. Mend what the last error names, then refresh.';

/** A sign-in stores its grant under the OSC user's id, and so restores no other. */
function howToReconnect({ userId, provider }: Connection): string {
  return namesOscUser({ userId, provider })
    ? 'Send the user to sign in again, or a connect link.'
    : 'Have the user connect again from the application, or send a connect link.';
}

function judge(connection: Connection, configured: boolean, now: Date): Judgement {
  const { status, expiresAt, renewable, lastError } = connection;
  const reconnect = howToReconnect(connection);
  const is = (state: State, summary: string, cure: string | null): Judgement => ({ state, summary, cure });
  if (status === 'needs_reconnect')
    return is(status, 'The grant is dead, so calls get reconnect_required.', reconnect);
  if (!configured) {
    const cure = 'Put the provider back in the providers file, or disconnect this.';
    return is('unconfigured', 'Its provider is not configured, so calls get unknown_provider.', cure);
  }
  if (status === 'suspended') {
    const cure = 'The user has to settle that with OSC. The grant then recovers by itself.';
    return is(status, 'OSC has suspended the workspace, so calls get workspace_suspended.', cure);
  }
  if (expiresAt && expiresAt <= now) {
    if (!renewable) return is('expired', 'The token has expired, and cannot be renewed.', reconnect);
    if (lastError)
      return is(
        'expired',
        'The token has expired and refreshes fail, so calls get provider_unavailable.',
        RETRYING,
      );
    const cure = 'The next call refreshes it. Check that a broker runs, and run osc-broker doctor.';
    return is('expired', 'The token has expired, and no broker has refreshed it.', cure);
  }
  if (expiresAt && !renewable)
    return is('ending', 'Calls work until the token expires. It cannot be renewed.', reconnect);
  if (lastError?.code === 'token_rejected') {
    const summary = 'An API has rejected the token, and the broker cannot tell whether the grant is dead.';
    return is('failing', summary, `If every call gets 401, it is. ${reconnect}`);
  }
  if (lastError) return is('failing', 'Refreshes fail. Calls work until the token expires.', RETRYING);
  const caveat = renewable
    ? 'A grant that was revoked since its last refresh shows at the next.'
    : 'A revocation shows only once an API rejects the token.';
  return is('active', `Its token has not expired. ${caveat}`, null);
}

/** Says how connections really stand, for people. */
@Injectable()
export class ConnectionStates {
  constructor(
    private readonly providers: ProviderRegistry,
    private readonly database: Database,
  ) {}

  async of<Each extends Connection>(connections: Each[]): Promise<(Each & Judgement)[]> {
    const now = await this.database.timeIn();
    return connections.map((each) => ({
      ...each,
      ...judge(each, this.providers.find(each.provider) !== undefined, now),
    }));
  }

  async ofOne(connection: Connection): Promise<Connection & Judgement> {
    return (await this.of([connection]))[0]!;
  }
}
