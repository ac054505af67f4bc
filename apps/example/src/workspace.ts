import { createInstance, FetchError, removeInstance } from '@osaas/client-core';
import type { BrokerClient, Instance, OscContext } from '#client';

export const SERVICE = 'eyevinn-test-adserver';
const BALANCE_URL = 'https://money.svc.prod.osaas.io/mytokencount';

const REFUSALS: Record<number, string> = {
  403: 'The workspace does not allow it, or is at its limit.',
  404: 'There is no such instance.',
  409: 'The name is taken.',
};

export interface Owner {
  userId: string;
  workspace: string | null;
}

/** Undefined unless `error` is OSC's answer to an SDK call. */
export function refusalIn(error: unknown): string | undefined {
  if (!(error instanceof FetchError)) return undefined;
  return REFUSALS[error.httpCode ?? 0] ?? 'OSC did not confirm it. Check the list before you try again.';
}

/** All that the example does in OSC. It stores no token and refreshes none. */
export class Workspace {
  constructor(
    private readonly broker: BrokerClient,
    private readonly owner: Owner,
  ) {}

  async balance(): Promise<number | undefined> {
    const { userId, workspace } = this.owner;
    const response = await this.broker.fetch(userId, BALANCE_URL, { workspace });
    const body: unknown = await response.json().catch(() => undefined);
    // OSC's guide and its public clients name the field differently.
    const { tokens, remainingTokens } = (body ?? {}) as { tokens?: number; remainingTokens?: number };
    return remainingTokens ?? tokens;
  }

  instances(): Promise<Instance[]> {
    const { userId, workspace } = this.owner;
    return this.broker.listInstances(userId, SERVICE, { workspace });
  }

  create(name: string): Promise<void> {
    return this.withSdk((context, token) => createInstance(context, SERVICE, token, { name }));
  }

  remove(name: string): Promise<void> {
    return this.withSdk((context, token) => removeInstance(context, SERVICE, name, token));
  }

  private async withSdk(call: (context: OscContext, token: string) => Promise<unknown>): Promise<void> {
    const { userId, workspace } = this.owner;
    const context = await this.broker.oscContext(userId, { workspace });
    try {
      await call(context, await context.getServiceAccessToken(SERVICE));
    } finally {
      context.close();
    }
  }
}
