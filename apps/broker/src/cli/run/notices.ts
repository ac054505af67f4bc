import { setTimeout as sleep } from 'node:timers/promises';
import type { Activity } from '../../proxy/activity/activity.dto.js';
import type { ApprovalSummary } from '../../proxy/approvals/approvals.dto.js';
import { Problem } from '../../server/http/problem.js';
import { printError } from '../output.js';
import type { BrokerApi } from './broker-api.js';

const PAUSE_MS = 1000;
const MAX_PAUSE_MS = 16_000;
/** Another replica writes its refusals four times a second. */
const LAST_WRITE_MS = 300;

export function say(text: string): void {
  printError(`osc-broker: ${text}`);
}

/** Tells the terminal what the broker refused or wants approved, since many tools swallow an error. */
export class Notices {
  private readonly told = new Map<string, number>();
  private readonly ending = new AbortController();
  private watching?: Promise<void>;
  private jobId?: string;

  constructor(
    private readonly broker: BrokerApi,
    private readonly userPath: string,
  ) {}

  /** What was refused before the command began is not its doing. */
  async skipEarlier(): Promise<void> {
    for (const { id, count } of await this.refusals()) this.told.set(id, count);
  }

  watch(jobId: string): void {
    this.jobId = jobId;
    this.watching = this.poll();
  }

  async finish(): Promise<void> {
    if (!this.watching) return;
    this.ending.abort();
    await Promise.all([this.watching, sleep(LAST_WRITE_MS)]);
    await this.tellRefusals().catch(({ message }: Error) =>
      say(`Some refusals may not be shown. ${message}`),
    );
  }

  private async poll(): Promise<void> {
    const { signal } = this.ending;
    for (let pauseMs = PAUSE_MS; await sleep(pauseMs, true, { signal }).catch(() => false);) {
      await Promise.all([this.tellApprovals(), this.tellRefusals()]).catch((error: unknown) => {
        // These requests count towards the rateLimit that the command shares.
        if (error instanceof Problem && error.code === 'rate_limited')
          pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS);
      });
    }
  }

  private async list<Item>(path: string): Promise<Item[]> {
    return (await this.broker.call<{ items: Item[] }>('GET', this.userPath + path)).items;
  }

  private refusals(): Promise<Activity[]> {
    return this.list('/activity?ownRefusals=true');
  }

  private async tellApprovals(): Promise<void> {
    for (const { id, job, summary, url } of await this.list<ApprovalSummary>('/approvals?limit=1000')) {
      if (job?.id !== this.jobId || this.told.has(id)) continue;
      this.told.set(id, 1);
      say(`${summary} The user decides at ${url}`);
    }
  }

  private async tellRefusals(): Promise<void> {
    for (const { id, count, job, service, method, host, path, error } of (await this.refusals()).reverse()) {
      const added = count - (this.told.get(id) ?? 0);
      this.told.set(id, count);
      if (added <= 0) continue;
      const times = added > 1 ? `, ${added} times` : '';
      if (job?.id === this.jobId) say(`Refused (${error}): ${method} ${host ?? ''}${path ?? ''}${times}`);
      // Past its allowance for a minute, a service's refusals are only counted.
      else if (!job && !host) say(`Refused (${error}): a call of ${service}, perhaps this command's${times}`);
    }
  }
}
