/** Callers who ask for the same key at the same time share one run of the work. */
export class SingleFlight<Result> {
  private readonly running = new Map<string, Promise<Result>>();

  get size(): number {
    return this.running.size;
  }

  has(key: string): boolean {
    return this.running.has(key);
  }

  run(key: string, work: () => Promise<Result>): Promise<Result> {
    let flight = this.running.get(key);
    if (!flight) {
      flight = work().finally(() => this.running.delete(key));
      this.running.set(key, flight);
    }
    return flight;
  }
}
