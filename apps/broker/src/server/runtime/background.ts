import { type BeforeApplicationShutdown, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { Loop, type LoopOptions, Semaphore, WriteBuffer, type WriteBufferOptions } from '#concurrency';
import { Database, describeDatabaseFault, isDatabaseOutage } from '#database';
import { Logger } from './logger.js';

const OUTAGE_LOG_INTERVAL_MS = 10_000;
const UNWOKEN_PAUSE_MS = 60_000;

export interface ProviderWork {
  providers: string[];
  /** Those that may have work. One too many costs only a step. */
  findDue: (providers: string[]) => Promise<string[]>;
  /** It runs again when it is found due or `wake` is called, or after the pause that it returns. */
  step: (provider: string, wake: () => void) => Promise<number | void>;
}

export interface ProviderQueue<Item> extends Omit<ProviderWork, 'step'> {
  /** For each provider. */
  maxConcurrent: number;
  claim: (provider: string, count: number) => Promise<Item[]>;
  handle: (item: Item) => Promise<void>;
}

/** The work a serving replica does unasked. The command line builds the same modules but never starts it. */
@Injectable()
export class Background implements BeforeApplicationShutdown, OnApplicationShutdown {
  private readonly loops: Loop[] = [];
  private readonly stoppedByOwner = new Set<Loop>();
  private readonly buffers = new Map<string, { flush(): Promise<void> }>();
  private readonly tracked = new Set<Promise<void>>();
  private outageLoggedAt = -Infinity;

  constructor(
    private readonly logger: Logger,
    private readonly database: Database,
  ) {}

  /** Loops stop as a shutdown begins, except one that its owner stops. */
  repeat(task: string, pauseMs: number, step: LoopOptions['step'], { ownerStops = false } = {}): Loop {
    const loop = new Loop({ pauseMs, step, onError: (error) => this.report(task, error) });
    this.loops.push(loop);
    if (ownerStops) this.stoppedByOwner.add(loop);
    return loop;
  }

  /** Flushed after each pause, and once more when every feature has shut down. */
  writeLater<Item>(task: string, pauseMs: number, options: WriteBufferOptions<Item>): WriteBuffer<Item> {
    const buffer = new WriteBuffer(options);
    this.buffers.set(task, buffer);
    this.repeat(task, pauseMs, () => buffer.flush());
    return buffer;
  }

  /** A loop for each provider, so that none waits for another. One statement wakes them, so an idle one costs nothing. */
  repeatWhereDue(task: string, pauseMs: number, { providers, findDue, step }: ProviderWork): void {
    const loops = new Map<string, Loop>();
    for (const provider of providers) {
      const wake = (): void => loops.get(provider)?.wake();
      loops.set(
        provider,
        this.repeat(`${task} ${provider}`, UNWOKEN_PAUSE_MS, () => step(provider, wake)),
      );
    }
    if (providers.length === 0) return;
    this.repeat(task, pauseMs, async () => {
      for (const provider of await findDue(providers)) loops.get(provider)?.wake();
    });
  }

  /** Claims as many due items as there are free places, and fills a place as soon as it is free again. */
  drainWhereDue<Item>(task: string, pauseMs: number, queue: ProviderQueue<Item>): void {
    const places = new Semaphore(queue.maxConcurrent);
    const step: ProviderWork['step'] = async (provider, wake) => {
      for (const item of await queue.claim(provider, queue.maxConcurrent - places.inUse(provider))) {
        const release = places.tryAcquire(provider);
        const handled = queue.handle(item).finally(() => {
          release?.();
          wake();
        });
        this.track(task, handled);
      }
    };
    this.repeatWhereDue(task, pauseMs, { ...queue, step });
  }

  /** Work that nobody waits for, except a shutdown. It must bound its own time. */
  track(task: string, work: Promise<unknown>): void {
    const settled: Promise<void> = work
      .catch((error: unknown) => this.report(task, error))
      .then(() => void this.tracked.delete(settled));
    this.tracked.add(settled);
  }

  /** Work that its caller waits for, and that a shutdown must wait for even if that caller has hung up. */
  keepAliveFor<Result>(work: Promise<Result>): Promise<Result> {
    this.track('', Promise.allSettled([work]));
    return work;
  }

  async onApplicationShutdown(): Promise<void> {
    for (const [task, buffer] of this.buffers) this.track(task, buffer.flush());
    await Promise.all(this.tracked);
  }

  start(): void {
    for (const loop of this.loops) loop.start();
  }

  async beforeApplicationShutdown(): Promise<void> {
    await Promise.all(this.loops.filter((loop) => !this.stoppedByOwner.has(loop)).map((loop) => loop.stop()));
  }

  /** A database outage fails every task many times a second, and is worth one line now and then. */
  report(task: string, error: unknown): void {
    if (!isDatabaseOutage(error)) return this.logger.error({ task, err: error }, 'A task failed.');
    if (performance.now() - this.outageLoggedAt < OUTAGE_LOG_INTERVAL_MS) return;
    this.outageLoggedAt = performance.now();
    this.logger.error({ task }, describeDatabaseFault(error, this.database.url));
  }
}
