import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError } from '../errors.js';
import type { ApprovalOptions } from '../types.js';
import { type Body, type Hop, isStream } from './outgoing.js';

const MAX_WAIT_SECONDS = 120;
const MAX_APPROVED_BYTES = 64 * 1024;
/** A replica that is full or stopping answers without waiting. */
const MIN_ROUND_MS = 1000;

export function checkApprovalOptions({ waitForApproval = 0 }: ApprovalOptions): void {
  if (typeof waitForApproval !== 'number' || !(waitForApproval >= 0))
    throw new BrokerError('invalid_request', 'waitForApproval must be a number of seconds.');
}

/** Only the identical call passes. A stream can be read once, and a form gets a new boundary each time. */
async function repeatable(hop: Hop): Promise<[first: Hop, again: () => Hop]> {
  if (hop.body instanceof FormData) {
    const form = new Response(hop.body);
    const headers = new Headers({ ...Object.fromEntries(form.headers), ...Object.fromEntries(hop.headers) });
    const fixed = { ...hop, headers, body: await form.arrayBuffer() };
    return [fixed, () => fixed];
  }
  if (!isStream(hop.body)) return [hop, () => hop];
  const kept: Buffer[] = [];
  async function* keeping(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    let size = 0;
    for await (const chunk of body) {
      if ((size += Buffer.byteLength(chunk)) <= MAX_APPROVED_BYTES) kept.push(Buffer.from(chunk));
      yield chunk;
    }
  }
  const body: Body = keeping(hop.body as AsyncIterable<Uint8Array>);
  return [{ ...hop, body }, () => ({ ...hop, body: Buffer.concat(kept) })];
}

/** The first attempt does not wait, since its refusal is what holds the link. */
export async function sendWithApproval(
  hop: Hop,
  send: (hop: Hop) => Promise<Response>,
  { waitForApproval = 0, onApprovalRequired }: ApprovalOptions,
  signal?: AbortSignal | null,
): Promise<Response> {
  const [first, again] = waitForApproval > 0 ? await repeatable(hop) : [hop, () => hop];
  const giveUpAt = performance.now() + waitForApproval * 1000;
  for (let attempt = first, announced: string | undefined; ;) {
    const sentAt = performance.now();
    try {
      return await send(attempt);
    } catch (error) {
      if (!(error instanceof BrokerError) || error.code !== 'approval_required') throw error;
      // A reply to HEAD has no body, and so no link.
      const { approval } = error;
      const isNew = approval !== undefined && approval.id !== announced;
      announced = approval?.id;
      if (isNew) await onApprovalRequired?.(approval);
      const seconds = Math.min(Math.ceil((giveUpAt - performance.now()) / 1000), MAX_WAIT_SECONDS);
      if (seconds <= 0) throw error;
      const pauseMs = isNew ? 0 : Math.max(0, sentAt + MIN_ROUND_MS - performance.now());
      await sleep(pauseMs, undefined, { signal: signal ?? undefined }).catch(() => signal?.throwIfAborted());
      const { headers, ...rest } = again();
      attempt = { ...rest, headers: new Headers([['prefer', `wait=${seconds}`], ...headers]) };
    }
  }
}
