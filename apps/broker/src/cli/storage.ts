import { migrate } from '#database';
import { reseal } from '../operations/encryption/reseal.js';
import { explainingDatabaseFaults } from '../server/runtime/open-runtime.js';
import { type OutputOptions, print } from './output.js';
import { requireCurrentSchema, withRuntime } from './with-services.js';

export function migrateCommand(options: OutputOptions): Promise<void> {
  return withRuntime(async ({ database }) => {
    const applied = await explainingDatabaseFaults(database, migrate(database.url));
    print(
      options,
      { applied },
      applied.map((name) => `Applied ${name}`).join('\n') || 'The database is up to date.',
    );
  });
}

export function resealCommand(options: OutputOptions): Promise<void> {
  return withRuntime(async (runtime) => {
    await requireCurrentSchema(runtime);
    let printedAt = 0;
    const resealing = reseal(runtime, ({ column, done, total }) => {
      if (done < total && performance.now() - printedAt < 1000) return;
      printedAt = performance.now();
      console.error(`${column}: ${done} of ${total}`);
    });
    const report = await explainingDatabaseFaults(runtime.database, resealing);
    const lines = [
      `Values resealed: ${report.resealed}. Key ${report.keyId} now seals all that can be read; the others can be dropped.`,
      ...report.unreadable.map(
        ({ table, column, identity }) =>
          `Unreadable, left as it is: ${table}.${column} of ${identity.join(' / ')}`,
      ),
    ];
    print(options, report, lines.join('\n'));
    if (report.unreadable.length > 0) process.exitCode = 1;
  });
}
