import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Writes a providers file that lasts as long as the stack, and returns its path. */
export function providersFile(stack, providers) {
  const folder = mkdtempSync(join(tmpdir(), 'osc-broker-providers-'));
  stack.defer(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'providers.json'), JSON.stringify({ providers }));
  return join(folder, 'providers.json');
}
