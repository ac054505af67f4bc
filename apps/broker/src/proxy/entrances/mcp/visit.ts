import type { Caller } from '../../../callers/caller.js';
import type { Access } from '../../../callers/gatekeeper.js';
import type { Profile } from './profiles.js';

export const MCP_ACCESS: Access = { scope: 'mcp', limitedBy: { provider: 'named', user: 'named' } };

export type Agent = Caller & { userId: string };

/** One admitted request to the gateway. */
export interface Visit {
  caller: Agent;
  profile: Profile;
  /** Aborted when the caller has hung up or cancelled, or has its reply. */
  ended: AbortController;
  /** For a refusal that is answered as a tool's result, which the route never sees. */
  audit(provider: string | undefined, error: unknown): void;
}
