import { BrokerError } from './errors.js';
import { createOscContext, loadOscSdk, type OscContext } from './osc-context.js';
import { createProxiedContext, type ProxiedOscContext } from './proxy/proxied-context.js';
import { createProxyFetch } from './proxy/proxy-fetch.js';
import { TokenKeeper } from './token-keeper.js';
import type { TokenSource } from './token-source.js';
import type { Transport } from './transport.js';
import type { ApprovalOptions, WorkspaceOptions } from './types.js';

/** Makes one client's SDK contexts, and knows those that hold a PAT so that a disconnect can end them. */
export class OscContexts {
  private readonly keepers = new Set<TokenKeeper>();

  constructor(
    private readonly transport: Transport,
    private readonly tokens: TokenSource,
    private readonly environment: string,
  ) {}

  async proxied(userId: string, options: WorkspaceOptions & ApprovalOptions): Promise<ProxiedOscContext> {
    const { workspace, signal, waitForApproval, onApprovalRequired } = options;
    const sdk = await loadOscSdk();
    signal?.throwIfAborted();
    const proxy = createProxyFetch(this.transport, userId, {
      workspace,
      waitForApproval,
      onApprovalRequired,
    });
    return createProxiedContext(sdk, { proxy, workspace: workspace ?? null, environment: this.environment });
  }

  async withPat(userId: string, { workspace, signal }: WorkspaceOptions): Promise<OscContext> {
    const sdk = await loadOscSdk();
    const first = await this.tokens.uncached(userId, { workspace, signal });
    const keeper: TokenKeeper = new TokenKeeper(first, this.tokens, () => this.keepers.delete(keeper));
    this.keepers.add(keeper);
    return createOscContext(sdk.Context, keeper, this.environment);
  }

  end(userId: string, workspace?: string | null): void {
    for (const keeper of this.keepers) {
      if (keeper.userId !== userId || (workspace && keeper.workspace !== workspace)) continue;
      keeper.end(new BrokerError('not_connected', 'This user was disconnected.'));
    }
  }
}
