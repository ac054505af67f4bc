import type { Fault, HeldReply } from './faults/fault-list.js';
import { applyChanges, type SandboxSettings } from './settings.js';
import { requireService } from './state/catalog.js';
import type { SandboxStats } from './state/counters.js';
import type { GrantReport } from './state/grants.js';
import type { Health } from './state/instance.js';
import type { SandboxState } from './state/state.js';
import type { Plan } from './state/workspaces.js';

export interface IssuedGrant {
  accessToken: string;
  refreshToken: string;
  /** When the access token ends, in ISO 8601. */
  expiresAt: string;
}

export interface InstanceReport {
  serviceId: string;
  name: string;
  health: Health;
  /** Its options as it read them when it started, with the secrets' values. */
  environment: Record<string, unknown>;
}

export interface Controls {
  /** Creates a paid-plan app. */
  registeredApp(redirectUri: string): { clientId: string; clientSecret: string };
  /** Drops every dynamic registration, as if all had expired. */
  forgetDynamicClients(): void;
  configure(changes: Partial<SandboxSettings>): void;
  addFault(fault: Fault): void;
  /** For a test of a race: the next matching request does its work, and its reply waits until it is released. */
  holdNextReply(of?: Pick<Fault, 'endpoint' | 'userId'>): HeldReply;
  /** Also drops the sockets that faults are holding. */
  clearFaults(): void;
  /** As if an app had run the flow. */
  issueGrant(who: { userId?: string; workspace: string }): IssuedGrant;
  /** Ends all the user's grants. Access tokens last until they expire. */
  revoke(userId: string): void;
  /** The user's PATs and SATs issued so far get 401. Refresh still works. */
  revokeAccessTokens(userId: string): void;
  setSuspended(workspace: string, suspended: boolean): void;
  setAccount(workspace: string, account: { plan?: Plan; tokens?: number }): void;
  /** Moves it to `/mysuspended`. */
  suspendInstance(workspace: string, serviceId: string, name: string): void;
  instances(workspace: string): InstanceReport[];
  /** Reads any access token issued here, expired or not. The JWT's `exp` is `expiresAtMs` rounded up. */
  inspect(accessToken: string): { userId: string | null; workspace: string; expiresAtMs: number } | undefined;
  grants(): GrantReport[];
  stats(): SandboxStats;
  resetStats(): void;
  /** The last 10,000 tokens, codes, verifiers and client secrets issued or seen, for leak tests. */
  secrets(): string[];
}

export interface Sandbox extends Controls {
  /** The public URL if one was given, else where it listens. No trailing slash. */
  url: string;
  port: number;
  /** Prompt, even with hanging sockets. */
  close(): Promise<void>;
}

export function controlsFor(state: SandboxState): Controls {
  return {
    registeredApp: (redirectUri) => state.clients.createApp(redirectUri),
    forgetDynamicClients: () => state.clients.forgetDynamic(),
    configure: (changes) => applyChanges(state.settings, changes),
    addFault: (fault) => state.faults.add(fault),
    holdNextReply: (of) => state.faults.holdNextReply(of),
    clearFaults: () => state.faults.clear(),
    issueGrant: ({ userId, workspace }) => {
      const who = { userId: userId || null, workspace };
      const { value, expiresAtMs } = state.accessTokens.issuePersonal(who);
      const expiresAt = new Date(expiresAtMs).toISOString();
      return { accessToken: value, refreshToken: state.grants.create(who), expiresAt };
    },
    revoke: (userId) => state.grants.revokeAllOf(userId),
    revokeAccessTokens: (userId) => state.accessTokens.revokeIssuedSoFar(userId),
    setSuspended: (workspace, suspended) => void (state.workspaces.get(workspace).suspended = suspended),
    setAccount: (name, { plan, tokens }) => {
      const workspace = state.workspaces.get(name);
      workspace.plan = plan ?? workspace.plan;
      workspace.tokens = tokens ?? workspace.tokens;
    },
    suspendInstance: (workspace, serviceId, name) =>
      state.workspaces.get(workspace).suspendInstance(requireService(serviceId), name),
    instances: (workspace) =>
      state.workspaces
        .get(workspace)
        .allInstances()
        .map(({ service, name, health, environment }) => ({
          serviceId: service.id,
          name,
          health,
          environment,
        })),
    inspect: (accessToken) => {
      const token = state.accessTokens.read(accessToken);
      return token && { userId: token.userId, workspace: token.workspace, expiresAtMs: token.expiresAtMs };
    },
    grants: () => state.grants.report(),
    stats: () => state.counters.snapshot(),
    resetStats: () => state.counters.reset(),
    secrets: () => state.secrets.list(),
  };
}
