/** The events that are also sent to webhooks. */
export const CONNECTION_EVENTS = [
  'connection.created',
  'connection.reconnected',
  'connection.needs_reconnect',
  'connection.suspended',
  'connection.recovered',
  'connection.deleted',
] as const;

export const EVENT_TYPES = [
  ...CONNECTION_EVENTS,
  'flow.denied',
  'flow.failed',
  'ticket.mismatch',
  'token.delivered',
  'service_token.delivered',
  'access.refused',
  'user.erased',
  'api_key.created',
  'api_key.revoked',
  'webhook.created',
  'webhook.deleted',
] as const;

export type EventType = (typeof EVENT_TYPES)[number];

/** An API key, or the admin key behind the console or the command line. */
export interface Actor {
  id: string;
  name: string;
}

/** Who made a change, if an API key did, and by which way or for what reason. */
export interface Cause {
  actor?: Actor;
  reason: string;
}

/** Never holds a token. The user's id belongs in `userId` alone, where erasure finds it. */
export interface BrokerEvent {
  type: EventType;
  userId?: string;
  provider?: string;
  workspace?: string;
  actor?: Actor;
  tokenId?: string;
  detail?: Record<string, unknown>;
}
