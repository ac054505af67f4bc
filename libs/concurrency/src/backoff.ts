/** The pause after so many attempts: about a second at first, doubling up to an hour. */
export function backoffMs(attempts: number): number {
  return Math.round(Math.min(1000 * 2 ** (attempts - 1), 3_600_000) * (0.75 + Math.random() / 2));
}
