import { Injectable } from '@nestjs/common';
import { Webhook as Signer } from 'standardwebhooks';
import { Agent, request } from 'undici';
import { backoffMs, type Loop, Semaphore } from '#concurrency';
import { VERSION } from '#config';
import { UnreadableError } from '#keyring';
import { Background } from '../../server/runtime/background.js';
import { lookupWithoutLinkLocal } from './addresses.js';
import { type DueDelivery, WebhooksRepository } from './webhooks.repository.js';

const TIMEOUT_MS = 5000;
const POLL_PAUSE_MS = 300;
const PER_WEBHOOK = 8;

/** Delivers at least once. Each webhook has places of its own, so a dead receiver holds up no other. */
@Injectable()
export class WebhookDispatcher {
  // Not through the proxy: receivers are internal, and a proxy would resolve their names unchecked.
  private readonly agent = new Agent({ connect: { lookup: lookupWithoutLinkLocal, timeout: TIMEOUT_MS } });
  private readonly places = new Semaphore(PER_WEBHOOK);
  private readonly loop: Loop;

  constructor(
    private readonly repository: WebhooksRepository,
    private readonly background: Background,
  ) {
    this.loop = background.repeat('webhooks', POLL_PAUSE_MS, () => this.step());
  }

  private async step(): Promise<void> {
    for (const delivery of await this.repository.claimDue(PER_WEBHOOK, this.places.inUseByKey())) {
      const release = this.places.tryAcquire(delivery.webhookId);
      const attempt = this.attempt(delivery).finally(() => {
        release?.();
        this.loop.wake();
      });
      this.background.track('webhook delivery', attempt);
    }
  }

  private async attempt(delivery: DueDelivery): Promise<void> {
    const outcome = await this.send(delivery).then(
      (status) => ({ delivered: status >= 200 && status < 300, result: `HTTP ${status}` }),
      (error: unknown) => ({ delivered: false, result: reasonFor(error) }),
    );
    await this.repository.finishAttempt(delivery.id, {
      ...outcome,
      retryMs: backoffMs(delivery.attempts),
    });
  }

  private async send(delivery: DueDelivery): Promise<number> {
    const body = JSON.stringify({ type: delivery.type, timestamp: delivery.createdAt, data: delivery.data });
    const now = new Date();
    const response = await request(delivery.url, {
      dispatcher: this.agent,
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'user-agent': `osc-auth-broker/${VERSION}`,
        'webhook-id': delivery.id,
        'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
        'webhook-signature': new Signer(delivery.openSecret()).sign(delivery.id, now, body),
      },
      body,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    await response.body.dump({ limit: 16_384 }).catch(() => undefined);
    return response.statusCode;
  }
}

function reasonFor(error: unknown): string {
  if (error instanceof UnreadableError) return 'unreadable secret';
  const { name, code } = error as NodeJS.ErrnoException;
  return name === 'TimeoutError' ? 'timeout' : String(code ?? name);
}
