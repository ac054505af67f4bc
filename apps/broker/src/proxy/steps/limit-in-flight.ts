import { Injectable } from '@nestjs/common';
import { Semaphore } from '#concurrency';
import { Settings } from '#config';
import { shareOf } from '../../callers/caller.js';
import { Problem } from '../../server/http/problem.js';
import { CallsInFlight } from '../calls-in-flight.js';
import type { ProxyCall } from '../proxy-call.js';

const REPLICA_FULL = new Problem(
  'overloaded',
  'This replica has PROXY_MAX_CALLS calls in flight. Try again.',
);
const HOST_FULL = new Problem(
  'overloaded',
  'PROXY_MAX_CALLS_PER_HOST calls to this host are in flight. Try again.',
);

export function ownersOf({ request: { caller, connection } }: ProxyCall): string[] {
  return [caller.id, shareOf({ id: caller.id, userId: connection.userId })];
}

/** A caller that fills a limit shuts out no other caller, and a user none of that caller's other users. */
@Injectable()
export class LimitInFlight {
  private readonly replica: Semaphore;
  private readonly hosts: Semaphore;

  constructor(
    private readonly calls: CallsInFlight,
    { proxy }: Settings,
  ) {
    this.replica = new Semaphore(proxy.maxCalls);
    this.hosts = new Semaphore(proxy.maxCallsPerHost);
  }

  run(call: ProxyCall): void {
    const owners = ownersOf(call);
    const atHost = this.hosts.tryAcquire(call.target.host, owners);
    if (!atHost) throw HOST_FULL;
    const atReplica = this.replica.tryAcquire('', owners);
    const unlist = atReplica && this.calls.add(call);
    call.leaveFlight = () => {
      atHost();
      atReplica?.();
      unlist?.();
    };
    call.onEnd(call.leaveFlight);
    if (!atReplica) throw REPLICA_FULL;
  }
}
