import { unlessUnreadable } from '#keyring';
import type { Runtime } from '../../server/runtime/runtime.js';
import { adoptSealingKey } from './key-check.js';
import { KeysRepository } from './keys.repository.js';
import { SEALED_COLUMNS } from '../tables.js';

const BATCH_SIZE = 200;

export interface ResealReport {
  keyId: string;
  resealed: number;
  /** Values that no key in ENCRYPTION_KEYS opens. They are left as they are. */
  unreadable: { table: string; column: string; identity: string[] }[];
}

export type ResealProgress = (progress: { column: string; done: number; total: number }) => void;

/**
 * Seals everything anew with the first key. It keeps no state of its own: what is left to do is whatever another
 * key still seals, so it can be interrupted and run again.
 */
export async function reseal(
  { database, keyring }: Pick<Runtime, 'database' | 'keyring'>,
  onProgress: ResealProgress,
): Promise<ResealReport> {
  const keys = new KeysRepository(database);
  const keyId = keyring.sealingKeyId;
  await adoptSealingKey({ database, keyring });

  const report: ResealReport = { keyId, resealed: 0, unreadable: [] };
  for (const column of SEALED_COLUMNS) {
    const total = await keys.countNotSealedWith(column, keyId);
    let done = 0;
    let batch = await keys.nextNotSealedWith(column, keyId, BATCH_SIZE);
    while (batch.length > 0) {
      const changes = batch.flatMap((row) => {
        const context = column.context(...row.identity);
        const after = unlessUnreadable(() =>
          keyring.seal(keyring.open(row.value, context), context),
        )?.toString('base64');
        if (!after)
          report.unreadable.push({ table: column.table, column: column.column, identity: row.identity });
        return after ? { id: row.id, before: Buffer.from(row.value).toString('base64'), after } : [];
      });
      report.resealed += await keys.replace(column, changes);
      done += batch.length;
      onProgress({ column: `${column.table}.${column.column}`, done, total });
      batch = await keys.nextNotSealedWith(column, keyId, BATCH_SIZE, batch.at(-1)?.id);
    }
  }
  // The other keys that are at hand now seal nothing that they can open.
  await keys.unregister(keyring.keyIds.filter((id) => id !== keyId));
  return report;
}
