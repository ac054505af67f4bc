import { freePort } from '#database';
import { stopSignal } from '../stop-signal.js';
import { type DemoStack, withDemoStack } from './demo-stack.js';
import { walkThrough } from './walkthrough.js';

const TOKEN_SECONDS = 60;
const WALKTHROUGH_TOKEN_SECONDS = 6;

function printWelcome({ settings: { publicUrl, adminKey }, sandbox, apiKey }: DemoStack): void {
  console.log(`
The broker is running against the sandbox, a local stand-in for OSC whose tokens live ${TOKEN_SECONDS} seconds.

  1. Open ${publicUrl} and sign in as alice.
  2. Ask for her token, now and again in a minute:

     curl -H 'Authorization: Bearer ${apiKey}' ${publicUrl}/v1/users/osc:alice/token

  API reference  ${publicUrl}/docs
  Sandbox        ${sandbox.url}
  Admin key      ${adminKey}

Ctrl-C stops everything and discards the data.`);
}

export async function demo({ once = false, port }: { once?: boolean; port?: number }): Promise<void> {
  const stopped = stopSignal();
  const options = {
    port: port ?? (await freePort(once ? 0 : 3000)),
    tokenSeconds: once ? WALKTHROUGH_TOKEN_SECONDS : TOKEN_SECONDS,
  };
  await withDemoStack(options, async (stack) => {
    if (!once) printWelcome(stack);
    const succeeded = await Promise.race([stopped.then(() => !once), ...(once ? [walkThrough(stack)] : [])]);
    process.exitCode = succeeded ? 0 : 1;
  });
  process.exit();
}
