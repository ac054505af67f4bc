import { createInstance, FetchError, removeInstance } from '@osaas/client-core';
import { type ApprovalLink, BrokerClient, BrokerError, explainError } from '#client';
import { whyNotChanged } from './problems.js';
import { type Owner, SERVICE } from './workspace.js';

const WAIT_SECONDS = 600;

export interface JobStep {
  /** `done`, or the broker's error code, or `failed`. */
  outcome: string;
  text: string;
}

function whyNot(error: unknown): string {
  if (!(error instanceof BrokerError))
    return error instanceof FetchError ? whyNotChanged(error) : 'OSC could not be reached.';
  if (error.code === 'limit_reached') return 'The broker refused, since the job may run only two.';
  return error.code === 'approval_required' ? 'You did not answer in time.' : `${explainError(error).title}.`;
}

/** A job that wants more than it should. The broker holds it to its key's limits, whatever its code does. */
export class Job {
  readonly steps: JobStep[] = [];
  /** Set while it waits for the user. */
  approval?: ApprovalLink;
  isOver = false;
  /** It has asked the user, or is over. Neither of these rejects. */
  readonly paused: Promise<void>;
  readonly ended: Promise<void>;

  private constructor(
    broker: BrokerClient,
    readonly owner: Owner,
  ) {
    let pause: () => void;
    this.paused = new Promise((resolve) => (pause = resolve));
    this.ended = this.run(broker, () => pause())
      .catch((error: unknown) => this.noteFailure('start', error))
      .finally(() => {
        [this.approval, this.isOver] = [undefined, true];
        pause();
      });
  }

  /** The application mints the key. A real job would run elsewhere, and be given only that. */
  static async start(application: BrokerClient, brokerUrl: string, owner: Owner): Promise<Job> {
    const { key } = await application.createUserKey(owner.userId, {
      name: 'example job',
      scopes: ['proxy'],
      workspace: owner.workspace,
      oscServices: [SERVICE],
      instancePrefix: 'job',
      maxInstances: 2,
      needsApproval: ['instance.delete'],
    });
    return new Job(new BrokerClient({ url: brokerUrl, apiKey: key }), owner);
  }

  private async run(broker: BrokerClient, onAsking: () => void): Promise<void> {
    const context = await broker.oscContext(this.owner.userId, {
      proxy: true,
      waitForApproval: WAIT_SECONDS,
      onApprovalRequired: (approval) => {
        this.approval = approval;
        onAsking();
      },
    });
    try {
      const token = await context.getServiceAccessToken(SERVICE);
      for (const name of ['job1', 'job2', 'job3'])
        await this.step('create', name, createInstance(context, SERVICE, token, { name }));
      await this.step('delete', 'job1', removeInstance(context, SERVICE, 'job1', token));
    } finally {
      context.close();
    }
  }

  private async step(verb: 'create' | 'delete', name: string, work: Promise<unknown>): Promise<void> {
    await work.then(
      () => this.steps.push({ outcome: 'done', text: `It ${verb}d ${name}.` }),
      (error: unknown) => this.noteFailure(`${verb} ${name}`, error),
    );
  }

  private noteFailure(what: string, error: unknown): void {
    const outcome = error instanceof BrokerError ? error.code : 'failed';
    this.steps.push({ outcome, text: `It could not ${what}. ${whyNot(error)}` });
  }
}
