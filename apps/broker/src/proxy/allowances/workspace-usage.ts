import { Injectable } from '@nestjs/common';
import { withDeadline } from '#concurrency';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { TokenReader } from '../../grants/connections/token-reader.js';
import { fieldOf } from '../../server/http/json.js';
import { Problem, type ProblemCode } from '../../server/http/problem.js';
import { NO_USABLE_ANSWER, NoInstanceListError } from '../../tokens/osc/platform-errors.js';
import { Platform } from '../../tokens/osc/platform.js';
import { ServiceTokensService } from '../../tokens/osc/service-tokens.service.js';
import type { Extent, Instance } from './counting.js';

const ASKED_AT_ONCE = 8;
const DEADLINE_MS = 30_000;
const FROM_OSC: ProblemCode[] = ['provider_unavailable', 'service_refused', 'unknown_service'];

/** Whatever OSC answers instead, the limit cannot be judged, and the caller is told to try again. */
async function learn<Fact>(what: string, asking: (isLate: () => boolean) => Promise<Fact>): Promise<Fact> {
  const lateAt = performance.now() + DEADLINE_MS;
  try {
    const fact = await withDeadline(
      asking(() => performance.now() > lateAt),
      DEADLINE_MS,
    );
    if (fact === undefined) throw NO_USABLE_ANSWER;
    return fact;
  } catch (error) {
    if (!(error instanceof Problem && FROM_OSC.includes(error.code))) throw error;
    const detail = `${what} could not be learnt, so the call was not sent. ${error.message}`;
    throw new Problem('provider_unavailable', detail, error.extras);
  }
}

async function aFewAtOnce<Item, Result>(
  items: Item[],
  isLate: () => boolean,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  while (results.length < items.length) {
    if (isLate()) throw NO_USABLE_ANSWER;
    results.push(
      ...(await Promise.all(items.slice(results.length, results.length + ASKED_AT_ONCE).map(work))),
    );
  }
  return results;
}

function textIn(entry: unknown, field: string): string {
  const value = fieldOf(entry, field);
  if (typeof value !== 'string' && typeof value !== 'number') throw NO_USABLE_ANSWER;
  return String(value);
}

/** What a workspace has, as OSC says now. Nothing is cached: the user, or another replica, may just have changed it. */
@Injectable()
export class WorkspaceUsage {
  constructor(
    private readonly platform: Platform,
    private readonly serviceTokens: ServiceTokensService,
    private readonly reader: TokenReader,
  ) {}

  balance(grant: StoredToken): Promise<number> {
    return learn("This key has a minBalance, and the workspace's balance", () =>
      this.serviceTokens.withOneRetry(grant, (pat) => this.platform.balance(this.reader.open(pat))),
    );
  }

  instances(grant: StoredToken, { prefix, services }: Extent): Promise<Instance[]> {
    return learn(
      "This key's maxInstances or minBalance needs the workspace's instances, which",
      async (isLate) => {
        const subscriptions = await this.serviceTokens.withOneRetry(grant, (pat) =>
          this.platform.subscriptions(this.reader.open(pat)),
        );
        const counted = subscriptions.filter((entry) => services.includes(textIn(entry, 'serviceId')));
        const lists = await aFewAtOnce(counted, isLate, async (entry) => {
          const [serviceId, apiUrl] = [textIn(entry, 'serviceId'), textIn(entry, 'apiUrl')];
          const listed = await this.serviceTokens.withHeld(grant, serviceId, (token) =>
            this.platform.instancesAt(apiUrl, token),
          );
          return listed.map((each) => ({
            serviceId,
            apiUrl,
            name: textIn(each, 'name').toLowerCase(),
            links: fieldOf(each, '_links'),
          }));
        });
        const named = lists.flat().filter(({ name }) => name.startsWith(prefix));
        return aFewAtOnce(named, isLate, async ({ serviceId, apiUrl, name, links }) => {
          const cannotScale = links !== undefined && fieldOf(links, 'scale') === undefined;
          return {
            serviceId,
            name,
            replicas: cannotScale ? 1 : await this.replicas(grant, serviceId, apiUrl, name),
          };
        });
      },
    );
  }

  /** OSC's list does not say. A 404 is from a service that cannot scale, or for an instance that has just gone. */
  private replicas(grant: StoredToken, serviceId: string, apiUrl: string, name: string): Promise<number> {
    return this.serviceTokens
      .withHeld(grant, serviceId, (token) => this.platform.replicasAt(apiUrl, name, token))
      .catch((error: unknown) => {
        if (error instanceof NoInstanceListError) return 1;
        throw error;
      });
  }
}
