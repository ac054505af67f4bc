import { Injectable } from '@nestjs/common';
import { type Release, Semaphore } from '#concurrency';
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

function hold(call: ProxyCall, release: Release | undefined, refusal: Problem): void {
  if (!release) throw refusal;
  call.onEnd(release);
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
    const { caller, connection } = call.request;
    const owners = [caller.id, shareOf({ id: caller.id, userId: connection.userId })];
    hold(call, this.hosts.tryAcquire(call.target.host, owners), HOST_FULL);
    hold(call, this.replica.tryAcquire('', owners), REPLICA_FULL);
    this.calls.add(call);
  }
}
