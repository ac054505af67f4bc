import { setTimeout as sleep } from 'node:timers/promises';
import type { Stack } from '../../test/support/stack.js';

const READERS = 12;
const PAUSE_MS = 15;
const SHARE_REJECTED = 0.02;

/** Asks random replicas for random users' tokens, and has the sandbox judge each one as it arrives. */
export function startReaders(stack: Stack, userIds: string[], random: () => number) {
  const counts = { served: 0, refused: 0, unreachable: 0, expired: 0, foreign: 0, unexpected: 0 };
  const pick = <Item>(items: Item[]) => items[Math.floor(random() * items.length)];
  let running = true;

  async function ask(userId: string, rejectedTokenId?: string) {
    const url = `${pick(stack.brokers).url}/v1/users/${userId}/token${rejectedTokenId ? '/refresh' : ''}`;
    const headers = { authorization: `Bearer ${stack.key}`, 'content-type': 'application/json' };
    const init = rejectedTokenId ? { method: 'POST', body: JSON.stringify({ rejectedTokenId }) } : {};
    const body = await fetch(url, { ...init, headers }).then(
      (response) => response.json().catch(() => undefined),
      () => undefined,
    );
    if (!body) counts.unreachable++;
    else if (body.accessToken) judge(userId, body.accessToken);
    else if ([409, 429, 503].includes(body.status)) counts.refused++;
    else counts.unexpected++;
    return body?.tokenId;
  }

  function judge(userId: string, accessToken: string) {
    const issued = stack.sandbox.inspect(accessToken);
    counts.served++;
    if (issued?.userId !== userId || issued.workspace !== `${userId}-dev`) counts.foreign++;
    else if (issued.expiresAtMs <= Date.now()) counts.expired++;
  }

  const readers = Array.from({ length: READERS }, async () => {
    while (running) {
      const userId = pick(userIds);
      const tokenId = await ask(userId);
      if (tokenId && random() < SHARE_REJECTED) await ask(userId, tokenId);
      await sleep(PAUSE_MS);
    }
  });
  return {
    counts,
    async stop() {
      running = false;
      await Promise.all(readers);
    },
  };
}
