const MAX_WAITING = 1000;

/** Tells MCP clients of revision 2025-11-25 that their user has connected, so that they can retry. */
export class Completions {
  private waiting: { userId: string; notify: () => Promise<void> }[] = [];

  /** Beyond the limit the oldest client goes untold, which the protocol allows. */
  expect(userId: string, notify: () => Promise<void>): void {
    if (this.waiting.push({ userId, notify }) > MAX_WAITING) this.waiting.shift();
  }

  announce(userId: string): void {
    const due = this.waiting.filter((each) => each.userId === userId);
    this.waiting = this.waiting.filter((each) => each.userId !== userId);
    // The client may have left since.
    for (const { notify } of due) notify().catch(() => undefined);
  }
}
