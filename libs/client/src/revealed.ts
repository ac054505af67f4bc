import { AsyncLocalStorage } from 'node:async_hooks';

const watchers = new AsyncLocalStorage<Set<string>>();

/** Every token passes through here on its way to the application. */
export function reveal(secret: string): string {
  watchers.getStore()?.add(secret);
  return secret;
}

/** Collects the tokens that `work` reads, however deep down, so that they can be kept out of its output. */
export function watchRevealed<Result>(secrets: Set<string>, work: () => Result): Result {
  return watchers.run(secrets, work);
}
