export interface LoopOptions {
  pauseMs: number;
  /** May return a pause to use instead of `pauseMs` before the next step. */
  step: () => Promise<number | void>;
  onError: (error: unknown) => void;
}

/** Repeats a step in the background, never two at once, until stopped. A failed step does not end it. */
export class Loop {
  private running?: Promise<void>;
  private stopped = false;
  private woken = false;
  private endPause?: () => void;

  constructor(private readonly options: LoopOptions) {}

  start(): void {
    this.running ??= this.repeat();
  }

  /** Ends the current pause, or skips the next one if a step is running. */
  wake(): void {
    this.woken = true;
    this.endPause?.();
  }

  /** Resolves once the running step has finished. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.wake();
    await this.running;
  }

  private async repeat(): Promise<void> {
    while (!this.stopped) {
      this.woken = false;
      const pauseMs = await this.options.step().catch(this.options.onError);
      if (!this.woken) await this.pause(pauseMs ?? this.options.pauseMs);
    }
  }

  private pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.endPause = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
