import type { ProviderDefinition } from '#providers';
import type { Status } from '../../grants/connections/connection.js';
import type { ProviderFigures, StatusRepository } from './status.repository.js';

const STALLED_AFTER_SECONDS = 30;
const FAILURES_IN_A_ROW = 5;

export interface ProviderSnapshot extends ProviderFigures {
  name: string;
  /** False where the grants are API keys. */
  refreshes: boolean;
  counts: Record<Status, number>;
  /** Null when the provider's refresh tokens have no known lifetime, or it has no connections. */
  secondsUntilRisk: number | null;
}

export interface Snapshot {
  replicas: number;
  /** Active connections whose last refresh failed. */
  failing: number;
  webhookBacklog: number;
  revocationBacklog: number;
  providers: ProviderSnapshot[];
  /** Providers that are no longer configured, and how many connections each has left. */
  removed: Map<string, number>;
}

export interface Finding {
  check: string;
  result: 'ok' | 'warn' | 'fail';
  detail: string;
  remedy?: string;
}

/** The one reading of the deployment that the metrics, the console and `doctor` all present. */
export async function takeSnapshot(
  repository: StatusRepository,
  definitions: ProviderDefinition[],
): Promise<Snapshot> {
  const counts = await repository.connectionCounts();
  const providers: ProviderSnapshot[] = [];
  for (const { name, auth, refreshTokenSeconds } of definitions) {
    const figures = await repository.figuresOf(name);
    const count = (status: Status): number =>
      counts.find((row) => row.provider === name && row.status === status)?.count ?? 0;
    const { oldestGrantSeconds: age } = figures;
    providers.push({
      ...figures,
      name,
      refreshes: auth !== 'apiKey',
      counts: {
        active: count('active'),
        suspended: count('suspended'),
        needs_reconnect: count('needs_reconnect'),
      },
      secondsUntilRisk: refreshTokenSeconds === undefined || age === null ? null : refreshTokenSeconds - age,
    });
  }
  const removed = new Map<string, number>();
  for (const { provider, count } of counts)
    if (count > 0 && !definitions.some(({ name }) => name === provider))
      removed.set(provider, (removed.get(provider) ?? 0) + count);
  return { ...(await repository.totals()), providers, removed };
}

export function judgeSnapshot(snapshot: Snapshot): Finding[] {
  return [
    judgeScheduler(snapshot),
    ...snapshot.providers.filter(({ refreshes }) => refreshes).map(judgeRefreshes),
    ...judgeRemovedProviders(snapshot),
  ];
}

function judgeRemovedProviders({ removed }: Snapshot): Finding[] {
  return [...removed].map(([name, count]) => ({
    check: `connections to ${name}`,
    result: 'warn',
    detail: `The provider is not configured. Connections that are neither served nor refreshed: ${count}.`,
    remedy: 'Put it back in the providers file before their grants expire, or disconnect them.',
  }));
}

/** The counts alone would take minutes to tip, since a provider that is down is only probed. */
function isFailing({ recentOk, recentFailed, failingSinceSuccess }: ProviderSnapshot): boolean {
  return recentFailed > recentOk || failingSinceSuccess >= FAILURES_IN_A_ROW;
}

export function judgeScheduler({ replicas, providers }: Snapshot): Finding {
  const check = 'scheduler';
  // A provider that is down is only probed, and its backlog is not the scheduler's fault.
  const lag = Math.round(
    Math.max(0, ...providers.filter((p) => replicas === 0 || !isFailing(p)).map((p) => p.lagSeconds)),
  );
  if (replicas === 0) {
    const held = providers.some(({ counts }) => counts.active + counts.suspended > 0);
    const detail = held
      ? `The scheduler has stalled: no broker has reported for 10 seconds, and the lag is ${lag} s.`
      : 'No broker is running.';
    return {
      check,
      result: held ? 'fail' : 'warn',
      detail,
      remedy: 'Start the broker, or restart it if it is frozen.',
    };
  }
  if (lag > STALLED_AFTER_SECONDS) {
    const remedy =
      "Read the brokers' logs. If they are merely busy, raise REFRESH_CONCURRENCY or REFRESH_RATE_LIMIT, or add a replica.";
    return {
      check,
      result: 'fail',
      detail: `The scheduler has stalled or fallen behind: a refresh is ${lag} s overdue.`,
      remedy,
    };
  }
  return {
    check,
    result: 'ok',
    detail: `${replicas} ${replicas === 1 ? 'replica' : 'replicas'} running, lag ${lag} s.`,
  };
}

export function judgeRefreshes(provider: ProviderSnapshot): Finding {
  const { name, recentOk, recentFailed, recentClientErrors, failing } = provider;
  const check = `refreshes at ${name}`;
  const now = failing > 0 ? ` Connections failing now: ${failing}.` : '';
  const detail = `${recentOk} succeeded and ${recentFailed} failed in the last 3 minutes.${now}`;
  const whoIsAffected = '`osc-broker connections list --failing` shows who is affected, and why.';
  if (recentClientErrors > 0 && failing > 0) {
    const remedy =
      "The provider refuses the broker's client: correct its id and secret, and restart. No grant is lost meanwhile.";
    return { check, result: 'fail', detail, remedy };
  }
  if (isFailing(provider)) {
    const remedy = `The provider is failing, and the broker keeps retrying. ${whoIsAffected}`;
    return { check, result: 'fail', detail, remedy };
  }
  return failing > 0
    ? { check, result: 'warn', detail, remedy: whoIsAffected }
    : { check, result: 'ok', detail };
}
