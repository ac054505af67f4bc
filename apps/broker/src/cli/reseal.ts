import { loadEnvironment, readSettings } from '#config';
import { checkKeys } from '../encryption/key-check.js';
import { reseal } from '../encryption/reseal.js';
import { createLogger } from '../runtime/logger.js';
import { explainingDatabaseFaults, openRuntime } from '../runtime/open-runtime.js';

export async function resealCommand(): Promise<void> {
  const runtime = await openRuntime(
    readSettings(loadEnvironment()),
    await createLogger('warn', process.stderr),
    300_000,
  );
  let printedAt = 0;
  const run = async (): Promise<void> => {
    await checkKeys(runtime);
    const { keyId, resealed, unreadable } = await reseal(runtime, ({ column, done, total }) => {
      if (done < total && performance.now() - printedAt < 1000) return;
      printedAt = performance.now();
      console.error(`${column}: ${done} of ${total}`);
    });
    console.log(
      `Resealed ${resealed} values. Key ${keyId} now seals all that can be read; the others can be dropped.`,
    );
    for (const { table, column, identity } of unreadable) {
      console.log(`Unreadable, left as it is: ${table}.${column} of ${identity.join(' / ')}`);
    }
    if (unreadable.length > 0) process.exitCode = 1;
  };
  await explainingDatabaseFaults(runtime.database, run()).finally(() => runtime.close());
}
