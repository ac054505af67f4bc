import {
  createInstance,
  getInstanceHealth,
  getLogsForInstance,
  listInstances,
  removeInstance,
} from '@osaas/client-core';
import type { BrokerClient, Instance, ProxiedOscContext } from '#client';

export const SERVICE = 'eyevinn-test-adserver';
const BALANCE_URL = 'https://money.svc.prod.osaas.io/mytokencount';
const PLAN_URL = 'https://money.svc.prod.osaas.io/mytenantplan';
const DEPLOYMENTS_URL = 'https://deploy.svc.prod.osaas.io/terraform/mydeployments';
const MAX_LOG_LINES = 200;

export interface Owner {
  userId: string;
  workspace: string | null;
}

/** All that the example does in OSC. Each call goes through the broker, so it never holds a token. */
export class Workspace {
  constructor(
    private readonly broker: BrokerClient,
    private readonly owner: Owner,
  ) {}

  async balance(): Promise<number | undefined> {
    // OSC's guide and its public clients name the field differently.
    const body = await this.read<{ tokens?: number; remainingTokens?: number }>(BALANCE_URL);
    return body?.remainingTokens ?? body?.tokens;
  }

  async plan(): Promise<string | undefined> {
    return (await this.read<{ name?: string }>(PLAN_URL))?.name;
  }

  /** Their names. OSC does not document this reply, so nothing about it is taken for granted. */
  async deployments(): Promise<string[] | undefined> {
    const listed = await this.read<({ name?: string; id?: string } | null)[]>(DEPLOYMENTS_URL);
    return Array.isArray(listed) ? listed.map((each) => each?.name ?? each?.id ?? 'Unnamed') : undefined;
  }

  /** Not every service reports its health, and an instance may be gone a moment after it was listed. */
  instancesWithHealth(): Promise<(Instance & { health: string })[]> {
    return this.withSdk(async (context, token) => {
      const instances = (await listInstances(context, SERVICE, token)) as Instance[];
      const healthOf = (name: string): Promise<string> =>
        getInstanceHealth(context, SERVICE, name, token).catch(() => 'unknown');
      return Promise.all(instances.map(async (each) => ({ ...each, health: await healthOf(each.name) })));
    });
  }

  /** Its last lines. */
  async log(name: string): Promise<string> {
    const log = await this.withSdk((context, token) => getLogsForInstance(context, SERVICE, name, token));
    return [log].flat().join('\n').trimEnd().split('\n').slice(-MAX_LOG_LINES).join('\n');
  }

  instances(): Promise<Instance[]> {
    return this.withSdk<Instance[]>((context, token) => listInstances(context, SERVICE, token));
  }

  create(name: string): Promise<void> {
    return this.withSdk((context, token) => createInstance(context, SERVICE, token, { name }));
  }

  remove(name: string): Promise<void> {
    return this.withSdk((context, token) => removeInstance(context, SERVICE, name, token));
  }

  /** For the routes that the SDK has no function for. Undefined if OSC refuses. */
  private async read<Body>(url: string): Promise<Body | undefined> {
    const { userId, workspace } = this.owner;
    const response = await this.broker.proxy(userId, { workspace })(url);
    const body = (await response.json().catch(() => undefined)) as Body | undefined;
    return response.ok ? body : undefined;
  }

  private async withSdk<Result>(
    call: (context: ProxiedOscContext, token: string) => Promise<Result>,
  ): Promise<Result> {
    const { userId, workspace } = this.owner;
    const context = await this.broker.oscContext(userId, { workspace, proxy: true });
    try {
      return await call(context, await context.getServiceAccessToken(SERVICE));
    } finally {
      context.close();
    }
  }
}
