import { Injectable } from '@nestjs/common';
import { Batcher, LoadingCache } from '#concurrency';
import type { Cap } from '../../callers/permissions/caps.js';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { keyOf } from '../../tokens/osc/service-tokens.service.js';
import { type Extent, type Instance, isSame, isWithin, requireRoom } from './counting.js';
import { type Claim, type Reservation, ReservationsRepository } from './reservations.repository.js';
import { WorkspaceUsage } from './workspace-usage.js';

interface Survey {
  /** On the database's clock, a time before OSC was asked. */
  since: Date;
  listed: Instance[];
  /** The reservations that counted then, but for those that this survey has ended. */
  open: Reservation[];
  ended: string[];
}

/** Counts what OSC lists, and what has been asked of it and may not be listed yet. No lock is held while it is asked. */
@Injectable()
export class InstanceCaps {
  // Never used again, but shared among the calls that arrived before it began.
  private readonly surveys = new LoadingCache<Survey>({ maxSize: 1, maxLoading: 500 });
  // A claim holds a connection of the pool, so only two may at a time.
  private readonly claims = new Batcher<Claim, string | Error>({
    run: (claims) => Promise.all(claims.map((claim) => this.reservations.reserve(claim))),
    maxBatch: 1,
    maxRunning: 2,
    maxWaiting: 1000,
    fairness: { ownerOf: ({ workspace }) => workspace, share: 10, limit: 2000 },
  });

  constructor(
    private readonly reservations: ReservationsRepository,
    private readonly usage: WorkspaceUsage,
  ) {}

  /** Throws if there is no room now. */
  async check(grant: StoredToken, caps: Cap[], wanted: Instance): Promise<void> {
    // A minter's cap covers all that its key's does.
    const { listed, open } = await this.survey(grant, caps.at(-1)!);
    requireRoom(caps, wanted, listed, open);
  }

  /** Takes a place, and gives the id of its reservation. Throws if there is none. */
  async reserve(grant: StoredToken, caps: Cap[], wanted: Instance, replyMs: number): Promise<string> {
    const { since, listed, ended } = await this.survey(grant, caps.at(-1)!);
    const outcome = await this.claims.add({
      workspace: grant.workspace,
      wanted,
      since,
      replyMs,
      isListed: listed.some((each) => isSame(each, wanted)),
      judge(reserved) {
        const unshown = reserved.filter(({ id }) => !ended.includes(id));
        requireRoom(caps, wanted, listed, unshown);
      },
    });
    if (outcome instanceof Error) throw outcome;
    return outcome;
  }

  /** Ends the reservations that OSC's list shows by now. It asks OSC only if there are any. */
  async catchUp(grant: StoredToken, extent: Extent): Promise<void> {
    const { open } = await this.reservations.open(grant.workspace);
    if (open.some((each) => isWithin(extent, each))) await this.survey(grant, extent);
  }

  private survey(grant: StoredToken, extent: Extent): Promise<Survey> {
    const load = async (): Promise<Survey> => {
      const { at: since, open } = await this.reservations.open(grant.workspace);
      const listed = await this.usage.instances(grant, extent);
      const shown = open.filter((reserved) =>
        listed.some((each) => isSame(each, reserved) && Math.max(1, each.replicas) >= reserved.replicas),
      );
      const ended = await this.reservations.endShown(
        shown.map(({ id }) => id),
        since,
      );
      return { since, listed, ended, open: open.filter(({ id }) => !ended.includes(id)) };
    };
    const key = keyOf(grant, JSON.stringify([extent.prefix, extent.services]));
    return this.surveys.get(key, load, performance.now(), grant.id);
  }
}
