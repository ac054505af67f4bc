import { createInstance, listInstances, removeInstance } from '@osaas/client-core';
import type { BrokerClient, Instance, ProxiedOscContext } from '#client';

export const SERVICE = 'eyevinn-test-adserver';
const BALANCE_URL = 'https://money.svc.prod.osaas.io/mytokencount';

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
    const { userId, workspace } = this.owner;
    const response = await this.broker.proxy(userId, { workspace })(BALANCE_URL);
    const body: unknown = await response.json().catch(() => undefined);
    // OSC's guide and its public clients name the field differently.
    const { tokens, remainingTokens } = (body ?? {}) as { tokens?: number; remainingTokens?: number };
    return remainingTokens ?? tokens;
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
