import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Semaphore } from '#concurrency';
import { Settings } from '#config';
import { Background } from '../../server/runtime/background.js';
import type { ProxyCall } from '../proxy-call.js';
import { ownersOf } from '../steps/limit-in-flight.js';
import { ApprovalsRepository } from './approvals.repository.js';

const POLL_MS = 250;

interface Waiter {
  approvalId: string;
  call: ProxyCall;
  wake(changed: boolean): void;
}

/** The calls that wait for a person. However many they are, one statement asks about them all. */
@Injectable()
export class WaitingCalls implements OnModuleDestroy {
  private readonly waiters = new Set<Waiter>();
  private readonly places: Semaphore;
  private stopping = false;

  constructor(
    private readonly repository: ApprovalsRepository,
    background: Background,
    { proxy }: Settings,
  ) {
    this.places = new Semaphore(proxy.maxCalls);
    background.repeat('approvals', POLL_MS, () => this.poll());
  }

  /** True once the approval is no longer pending. False if the time is up, the call has ended, or there is no room. */
  async untilChanged(call: ProxyCall, approvalId: string, ms: number): Promise<boolean> {
    const release = !this.stopping && this.places.tryAcquire('', ownersOf(call));
    if (!release) return false;
    return new Promise((resolve) => {
      const wake = (changed: boolean): void => {
        clearTimeout(timer);
        this.waiters.delete(waiter);
        release();
        resolve(changed);
      };
      const waiter = { approvalId, call, wake };
      const timer = setTimeout(wake, ms, false);
      this.waiters.add(waiter);
      call.onEnd(() => wake(false));
    });
  }

  /** Each is told that its approval is still pending, and can go on waiting at another replica. */
  onModuleDestroy(): void {
    this.stopping = true;
    for (const waiter of this.waiters) waiter.wake(false);
  }

  private async poll(): Promise<void> {
    for (const { call } of this.waiters) if (call.request.hasCallerLeft()) call.end('caller_left');
    const waiters = [...this.waiters];
    if (waiters.length === 0) return;
    const pending = await this.repository.pendingAmong([...new Set(waiters.map((each) => each.approvalId))]);
    for (const waiter of waiters) if (!pending.has(waiter.approvalId)) waiter.wake(true);
  }
}
