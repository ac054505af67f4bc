import { QUEUE_FULL, Semaphore } from './semaphore.js';

/** Callers who ask for the same key at the same time share one run of the work. */
export class SingleFlight<Result> {
  private readonly running = new Map<string, Promise<Result>>();
  private readonly permits: Semaphore;

  /** Past `maxRunning`, further work is refused with a QueueFullError, but for a reserve for other owners. */
  constructor(maxRunning = Infinity) {
    this.permits = new Semaphore(maxRunning);
  }

  get size(): number {
    return this.running.size;
  }

  has(key: string): boolean {
    return this.running.has(key);
  }

  /** After its first wait, the work can ask whether it has been forgotten meanwhile. */
  run(key: string, work: (isCurrent: () => boolean) => Promise<Result>, owner?: string): Promise<Result> {
    const running = this.running.get(key);
    if (running) return running;
    const release = this.permits.tryAcquire('', owner === undefined ? [] : [owner]);
    if (!release) return Promise.reject(QUEUE_FULL);
    const isCurrent = (): boolean => this.running.get(key) === flight;
    const flight: Promise<Result> = (async () => work(isCurrent))().finally(() => {
      release();
      if (isCurrent()) this.running.delete(key);
    });
    this.running.set(key, flight);
    return flight;
  }

  /** Whoever asks next starts the work anew. */
  forget(key: string): void {
    this.running.delete(key);
  }
}
