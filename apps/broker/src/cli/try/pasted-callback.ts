import { createInterface } from 'node:readline';
import { printError } from '../output.js';
import { MAX_CALLBACK_BYTES, type Offer } from './callback-listener.js';

function objectionTo(line: string, expected: URL, offer: Offer): string | undefined {
  if (line.length > MAX_CALLBACK_BYTES) return `That is longer than ${MAX_CALLBACK_BYTES / 1024} KiB.`;
  const url = URL.parse(line);
  if (url?.origin !== expected.origin || url.pathname !== expected.pathname)
    return `That does not begin with ${expected.href}.`;
  return offer(url.searchParams) ? undefined : 'That is the answer to another sign-in: its state differs.';
}

/** Reads URLs from standard input until one is accepted. Returns how to stop. */
export function readPastedCallback(redirectUri: string, offer: Offer, onEnd: () => void): () => void {
  // A terminal's own line editing would cut a long URL short, at 1,024 characters on macOS.
  const terminal = Boolean(process.stdin.isTTY && process.stderr.isTTY);
  const lines = createInterface({ input: process.stdin, output: process.stderr, prompt: '', terminal });
  lines.on('SIGINT', () => process.emit('SIGINT', 'SIGINT'));
  lines.on('close', onEnd);
  lines.on('line', (line) => {
    const objection = line.trim() && objectionTo(line.trim(), new URL(redirectUri), offer);
    if (objection) printError(`${objection} Paste the whole URL from the address bar.`);
  });
  return () => {
    lines.close();
    process.stdin.destroy();
  };
}
