import { Injectable } from '@nestjs/common';
import { withDeadline } from '#concurrency';
import { capsOf } from '../../callers/permissions/caps.js';
import { counted } from '../../callers/permissions/words.js';
import { Problem } from '../../server/http/problem.js';
import { Background } from '../../server/runtime/background.js';
import { TokensService } from '../../tokens/tokens.service.js';
import type { ProxyCall } from '../proxy-call.js';
import { effectsOf } from '../upstreams/osc/effects.js';
import type { Operation } from '../upstreams/upstream.js';
import type { Instance } from './counting.js';
import { InstanceCaps } from './instance-caps.js';
import { ReservationsRepository } from './reservations.repository.js';
import { WorkspaceUsage } from './workspace-usage.js';

const CATCH_UP_MS = 5000;
const CREATES = /^(instance|job)\.create$/;
/** After these, a list may no longer show what was reserved; or the caller has seen one that did. */
const WORTH_CATCHING_UP = /^(instance|job)\.(list|delete|scale)$/;

/** Undefined for a call that needs no place. An instance that exists has its first already. */
function wantedBy({ name, serviceIds, instance, replicas = 1 }: Operation): Instance | undefined {
  if (CREATES.test(name) || replicas > 1) return { serviceId: serviceIds[0]!, name: instance!, replicas };
}

/** A gateway's 408 or 499 says only that it has stopped waiting. */
function wasTurnedDown({ sent, answered, reply }: ProxyCall): boolean {
  if (!sent) return true;
  return answered && reply.status >= 400 && reply.status < 499 && reply.status !== 408;
}

/** The limits that depend on what the workspace has: `minBalance` and `maxInstances`. A call must have its `grant`. */
@Injectable()
export class Allowances {
  constructor(
    private readonly caps: InstanceCaps,
    private readonly reservations: ReservationsRepository,
    private readonly usage: WorkspaceUsage,
    private readonly tokens: TokensService,
    private readonly background: Background,
  ) {}

  applyTo({ request: { caller }, route }: ProxyCall): boolean {
    return (caller.maxInstances ?? caller.minBalance) !== undefined && route.operation !== undefined;
  }

  /** Throws what `take` would throw now, and reserves nothing. */
  async check(call: ProxyCall): Promise<void> {
    if (!this.applyTo(call)) return;
    await this.requireBalance(call);
    const [caps, wanted] = [capsOf(call.request.caller), wantedBy(call.route.operation!)];
    if (wanted && caps.length > 0) await this.caps.check(call.grant!, caps, wanted);
  }

  /** For a call that is about to be sent. */
  async take(call: ProxyCall): Promise<void> {
    const { request, route, grant } = call;
    const operation = route.operation!;
    const [caps, wanted] = [capsOf(request.caller), wantedBy(operation)];
    const askedForBalance = await this.requireBalance(call);
    if (caps.length > 0 && wanted) {
      // A call is sent a second time after a 401.
      const id = await this.caps.reserve(grant!, caps, wanted, 2 * request.limits.headersTimeoutMs);
      let settling: Promise<void> | undefined;
      call.settlePlace = () => (settling ??= this.settle(call, id));
      call.onEnd(() => this.background.track('reservations', call.settlePlace!()));
    } else if (caps.length > 0 && WORTH_CATCHING_UP.test(operation.name)) await this.catchUp(call);
    else if (!askedForBalance) return;
    // The user may have disconnected, or stopped the service, while OSC was answering.
    await this.tokens.reread(grant!, request.caller);
  }

  /** False if the call is nothing to `minBalance`. */
  private async requireBalance({ request: { caller }, route, grant }: ProxyCall): Promise<boolean> {
    const operation = route.operation!;
    const { instance, serviceIds, replicas = 0 } = operation;
    const mayCost = replicas > 0 || effectsOf(operation).some((effect) => CREATES.test(effect));
    if (caller.minBalance === undefined || !mayCost) return false;
    if (replicas > 0) {
      const listed = await this.usage.instances(grant!, { prefix: instance!, services: serviceIds });
      if (listed.some((each) => each.name === instance && each.replicas >= replicas)) return true;
    }
    if ((await this.usage.balance(grant!)) >= caller.minBalance) return true;
    throw new Problem(
      'limit_reached',
      `This key's minBalance lets it start something only while the workspace has at least ${counted(caller.minBalance, 'token')}, and it has fewer.`,
    );
  }

  /** It never fails: a reservation that is left as it is only counts for longer. */
  private async settle(call: ProxyCall, id: string): Promise<void> {
    try {
      if (wasTurnedDown(call)) return await this.reservations.cancel(id);
      const isDone = call.answered && call.reply.status < 300;
      await this.reservations.stopAwaiting(id, isDone);
      if (isDone) await this.catchUp(call);
    } catch (error) {
      this.background.report('reservations', error);
    }
  }

  /** The call goes on whether or not OSC gives its list. */
  private async catchUp({ request: { caller }, route, grant }: ProxyCall): Promise<void> {
    const { instance, serviceIds } = route.operation!;
    const catchingUp = this.caps
      .catchUp(grant!, { prefix: instance ?? caller.instancePrefix!, services: serviceIds })
      .catch((error: unknown) => {
        if (!(error instanceof Problem)) this.background.report('reservations', error);
      });
    await withDeadline(catchingUp, CATCH_UP_MS);
  }
}
