import { appOf, bareId } from '../server/apps/user-id.js';

/** What a webhook gets unless it names its events. */
export const CONNECTION_EVENTS = [
  'connection.created',
  'connection.reconnected',
  'connection.needs_reconnect',
  'connection.suspended',
  'connection.recovered',
  'connection.expiring',
  'connection.deleted',
] as const;

/** Sent only to webhooks that name them, with their detail as the data: an earlier receiver may not know them. */
export const OPT_IN_EVENTS = [
  'service.stopped',
  'service.resumed',
  'approval.requested',
  'approval.decided',
] as const;

export const WEBHOOK_EVENTS = [...CONNECTION_EVENTS, ...OPT_IN_EVENTS] as const;

export const EVENT_TYPES = [
  ...WEBHOOK_EVENTS,
  'revocation.completed',
  'revocation.skipped',
  'revocation.failed',
  'flow.denied',
  'flow.failed',
  'ticket.mismatch',
  'token.delivered',
  'service_token.delivered',
  'proxy.used',
  'access.refused',
  'call.failed',
  'connections.listed',
  'user.erased',
  'app.created',
  'app.changed',
  'app.deleted',
  'api_key.created',
  'api_key.revoked',
  'api_key.refused',
  'user_key.created',
  'user_key.revoked',
  'page_link.created',
  'console.signed_in',
  'console.sign_in_refused',
  'sessions.ended',
  'ca.replaced',
  'webhook.created',
  'webhook.deleted',
  'webhook.resent',
] as const;

export type EventType = (typeof EVENT_TYPES)[number];

/** Before the name of an entry in the callers file, it makes that entry's id. */
export const ENTRY_ID_PREFIX = 'caller:';

/** An API key, an entry of the callers file, or the admin key behind the console or the command line. */
export interface Actor {
  id: string;
  name: string;
  /** The `sub` of its JWT. */
  subject?: string;
  /** The JWT was the user's own, so the subject goes when the user is erased. */
  subjectIsUser?: boolean;
  /** Undefined for the default application, and for an operator. */
  app?: string;
  /** The one user that it acts for. */
  userId?: string;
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
  /** For a delivery: the connection that the token is of. */
  connectionId?: string;
  detail?: Record<string, unknown>;
}

/** The application is noted apart from the user's id, so that it outlasts an erasure. */
export function detailWithApp({ detail, actor, userId }: BrokerEvent): BrokerEvent['detail'] {
  const app = appOf(userId) ?? actor?.app;
  return app === undefined ? detail : { ...detail, app };
}

export function subjectIsTheUser({ actor, userId }: BrokerEvent): boolean {
  return typeof userId === 'string' && actor?.subject === bareId(userId);
}

/** The event's detail as it is stored. */
export function detailOf(event: BrokerEvent): BrokerEvent['detail'] {
  const { subject, subjectIsUser } = event.actor ?? {};
  if (subject === undefined) return detailWithApp(event);
  return {
    ...detailWithApp(event),
    subject,
    ...((subjectIsUser || subjectIsTheUser(event)) && { subjectIsUser: true }),
  };
}
