import { Injectable, type OnApplicationShutdown, type OnModuleDestroy } from '@nestjs/common';
import { type Release, Roster } from '#concurrency';
import { Settings } from '#config';
import { isStopped, STOPPED_BY_USER } from '../callers/stops/stopped.js';
import { notConnected } from '../grants/connections/connection.js';
import { ConnectionsRepository } from '../grants/connections/rules/connections.repository.js';
import { Problem } from '../server/http/problem.js';
import { Background } from '../server/runtime/background.js';
import type { ProxyCall } from './proxy-call.js';

const TICK_MS = 250;
const CONFIRM_AFTER_MS = 500;
// With a tick, and the second for which a key's last check counts, this stays under five seconds.
const MAX_UNCONFIRMED_MS = 3500;

const STOPPED = new Problem(
  'upstream_timeout',
  'This replica is stopping, and PROXY_STOP_GRACE_MS has passed. Upstream may have done the work.',
);
const UNCONFIRMED = new Problem(
  'storage_unavailable',
  'The database did not confirm that this call is still allowed, so it was ended.',
);

/** Ends the calls that have stalled, lost their key or connection, or been stopped by the user. */
@Injectable()
export class CallsInFlight implements OnModuleDestroy, OnApplicationShutdown {
  private readonly calls = new Roster<ProxyCall>();
  private readonly beingConfirmed = new Set<ProxyCall>();
  // Not a background loop: those stop first at a shutdown, while calls are still allowed to finish.
  private timer?: NodeJS.Timeout;
  private stopAt = Infinity;

  constructor(
    private readonly connections: ConnectionsRepository,
    private readonly background: Background,
    private readonly settings: Settings,
  ) {}

  get size(): number {
    return this.calls.size;
  }

  add(call: ProxyCall): Release {
    let slot: number | undefined = this.calls.add(call);
    this.timer ??= setInterval(() => this.tick(), TICK_MS).unref();
    return () => {
      if (slot !== undefined) this.calls.remove(slot);
      slot = undefined;
    };
  }

  /** The first that Nest says of a stop. */
  onModuleDestroy(): void {
    this.stopAt = performance.now() + this.settings.proxy.stopGraceMs;
  }

  onApplicationShutdown(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    if (this.calls.size === 0) this.timer = void clearInterval(this.timer);
    const now = performance.now();
    const due: ProxyCall[] = [];
    for (const call of this.calls.members) {
      if (now > this.stopAt) call.fail(STOPPED);
      call.checkProgress(now);
      // A replica that cannot ask does not know of a disconnect that another has answered.
      if (now - call.confirmedAt > MAX_UNCONFIRMED_MS) call.fail(UNCONFIRMED);
      if (!call.ended && now - call.confirmedAt > CONFIRM_AFTER_MS && !this.beingConfirmed.has(call))
        due.push(call);
    }
    if (due.length === 0) return;
    for (const call of due) this.beingConfirmed.add(call);
    this.confirm(due, now)
      .catch((error: unknown) => this.background.report('proxy', error))
      .finally(() => due.forEach((call) => this.beingConfirmed.delete(call)));
  }

  /** One statement for all of them. */
  private async confirm(calls: ProxyCall[], askedAt: number): Promise<void> {
    const ids = calls.map(({ grant }) => grant?.id);
    const [remaining, callersValid] = await Promise.all([
      this.connections.remaining([...new Set(ids.filter((id) => id !== undefined))]),
      Promise.all(calls.map(confirmCaller)),
    ]);
    calls.forEach((call, index) => {
      const id = ids[index];
      const stoppedServices = id === undefined ? '' : remaining.get(id);
      if (stoppedServices === undefined) call.fail(notConnected());
      else if (isStopped(call.request.caller, stoppedServices)) call.fail(STOPPED_BY_USER);
      else if (callersValid[index]) call.confirmedAt = askedAt;
    });
  }
}

/** Ends the call if its caller has ended. False also if that could not be found out. */
async function confirmCaller(call: ProxyCall): Promise<boolean> {
  try {
    await call.request.caller.confirm();
    return true;
  } catch (error) {
    if (error instanceof Problem && error.code === 'unauthorized') call.fail(error);
    return false;
  }
}
