import { Injectable } from '@nestjs/common';
import { OSC } from '#providers';
import { ActivityService } from '../proxy/activity/activity.service.js';
import { OwnCalls, type OwnRequest } from '../proxy/entrances/own-calls.js';
import { fieldOf } from '../server/http/json.js';
import { groupBy } from '../server/runtime/group-by.js';
import type { Grant } from './account.service.js';
import { userAsCaller } from './the-user.js';

const CATALOG = new URL('https://catalog.svc.prod.osaas.io/mysubscriptions');
const MAX_LISTED = 100;
const LIST_WITHIN_MS = 8000;
const DELETES_AT_ONCE = 4;

export interface LeftInstance {
  serviceId: string;
  name: string;
  /** Undefined if OSC did not say whether it still runs. */
  url?: URL;
}

/** The instances that were created through a connection and still run. They go on costing after a disconnect. */
@Injectable()
export class LeftInstances {
  constructor(
    private readonly activity: ActivityService,
    private readonly calls: OwnCalls,
  ) {}

  async of(grant: Grant): Promise<LeftInstance[]> {
    const { userId, provider, workspace } = grant;
    const created =
      provider === OSC
        ? await this.activity.createdInstances({ userId, provider, workspace: workspace ?? '' })
        : [];
    if (created.length === 0) return [];
    const signal = AbortSignal.timeout(LIST_WITHIN_MS);
    const subscriptions = await this.list(grant, CATALOG, signal);
    const byService = [...groupBy(created, ({ serviceId }) => serviceId)].map(async ([serviceId, made]) => {
      const apiUrl = fieldOf(
        subscriptions?.find((each) => fieldOf(each, 'serviceId') === serviceId),
        'apiUrl',
      );
      if (subscriptions && !apiUrl) return [];
      const url = URL.parse(String(apiUrl));
      const running = url && (await this.list(grant, url, signal))?.map((each) => fieldOf(each, 'name'));
      if (!running) return made.map(({ name }) => ({ serviceId, name }));
      return made
        .filter(({ name }) => running.includes(name))
        .map(({ name }) => ({ serviceId, name, url: new URL(`${url.href}/${encodeURIComponent(name)}`) }));
    });
    return (await Promise.all(byService)).flat().slice(0, MAX_LISTED);
  }

  /** Gives those that may still run. */
  async delete(grant: Grant, instances: LeftInstance[]): Promise<LeftInstance[]> {
    const failed: LeftInstance[] = [];
    const remove = async (instance: LeftInstance): Promise<void> => {
      const reply = instance.url && (await this.call(grant, instance.url, { method: 'DELETE' }));
      await reply?.arrayBuffer().catch(() => undefined);
      if (!reply?.ok && reply?.status !== 404) failed.push(instance);
    };
    for (let start = 0; start < instances.length; start += DELETES_AT_ONCE)
      await Promise.all(instances.slice(start, start + DELETES_AT_ONCE).map(remove));
    return failed;
  }

  private async list(grant: Grant, url: URL, signal: AbortSignal): Promise<unknown[] | undefined> {
    const reply = await this.call(grant, url, { signal });
    const body: unknown = await reply?.json().catch(() => undefined);
    return reply?.ok && Array.isArray(body) ? body : undefined;
  }

  private call({ userId, workspace }: Grant, url: URL, request: OwnRequest): Promise<Response | undefined> {
    const connection = { userId, provider: OSC, workspace: workspace ?? undefined };
    return this.calls.fetch(userAsCaller(userId), connection, url, request).catch(() => undefined);
  }
}
