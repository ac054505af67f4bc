import { Webhook } from 'standardwebhooks';
import { BrokerError } from './errors.js';
import { header, type IncomingHeaders } from './headers.js';
import type { ConnectionStatus } from './types.js';

type Change = 'created' | 'reconnected' | 'needs_reconnect' | 'suspended' | 'recovered' | 'deleted';

interface ChangeData {
  userId: string;
  provider: string;
  workspace: string | null;
  status: ConnectionStatus | null;
  reason: string | null;
}

interface ApprovalData extends Pick<ChangeData, 'userId' | 'provider' | 'workspace'> {
  id: string;
  service: string;
  jobId: string | null;
}

export type WebhookEvent = {
  /** The same on every delivery of one event. */
  id: string;
  timestamp: string;
} & (
  | { type: `connection.${Change}`; data: ChangeData }
  | { type: 'connection.expiring'; data: ChangeData & { grantEndsAt: string } }
  | { type: 'service.stopped' | 'service.resumed'; data: { userId: string; service: string } }
  | { type: 'approval.requested'; data: ApprovalData & { url: string; expiresAt: string } }
  | { type: 'approval.decided'; data: ApprovalData & { decision: 'approve' | 'deny'; decidedBy: string } }
  | { type: 'webhook.test'; data: Record<string, never> }
);

const SIGNED_HEADERS = ['webhook-id', 'webhook-timestamp', 'webhook-signature'];

/** Throws `invalid_webhook` unless `body`, exactly as received, was signed with `secret` within 5 minutes. */
export function verifyWebhook(
  secret: string,
  body: string | Uint8Array,
  headers: IncomingHeaders,
): WebhookEvent {
  if (typeof body !== 'string' && !ArrayBuffer.isView(body)) {
    throw new TypeError('body must be the raw text or bytes of the request, not parsed JSON.');
  }
  const verifier = new Webhook(secret);
  const signed = Object.fromEntries(SIGNED_HEADERS.map((name) => [name, header(headers, name)]));
  try {
    const { type, timestamp, data } = verifier.verify(body, signed) as WebhookEvent;
    return { id: header(headers, 'webhook-id'), type, timestamp, data } as WebhookEvent;
  } catch (error) {
    throw new BrokerError('invalid_webhook', `The webhook was refused: ${(error as Error).message}.`);
  }
}
