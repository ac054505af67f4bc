import { SetupError } from '#config';
import type { Runtime } from '../../server/runtime/runtime.js';
import { KeysRepository } from './keys.repository.js';
import { SEALED_COLUMNS } from '../tables.js';

type Storage = Pick<Runtime, 'database' | 'keyring'>;

/** Keys that some replica has sealed with and that this process does not have. */
export async function missingKeyIds({ database, keyring }: Storage): Promise<string[]> {
  const registered = await new KeysRepository(database).registeredKeyIds();
  return registered.filter((id) => !keyring.keyIds.includes(id));
}

async function isNeeded(keys: KeysRepository, keyId: string): Promise<boolean> {
  if ((await keys.keyIdsOfLiveReplicas()).includes(keyId)) return true;
  for (const column of SEALED_COLUMNS) {
    if ((await keys.hasTable(column.table)) && (await keys.isInUse(column, keyId))) return true;
  }
  return false;
}

/** Refuses to go on without a key that stored data needs. Writes nothing. */
export async function checkKeys(storage: Storage): Promise<void> {
  const keys = new KeysRepository(storage.database);
  if (!(await keys.hasTable('encryption_keys'))) return;
  for (const keyId of await missingKeyIds(storage)) {
    if (!(await isNeeded(keys, keyId))) continue;
    throw new SetupError(
      `ENCRYPTION_KEYS lacks the encryption key that this database is sealed with (key id ${keyId}): ` +
        'put it back, and drop a key only after `osc-broker reseal`.',
    );
  }
}

/** Keys besides this process's first that a running broker seals with, and that have sealed since the last reseal. */
export async function otherSealingKeyIds({
  database,
  keyring,
}: Storage): Promise<Record<'live' | 'earlier', string[]>> {
  const keys = new KeysRepository(database);
  const isOther = (id: string): boolean => id !== keyring.sealingKeyId && keyring.keyIds.includes(id);
  if (!(await keys.hasTable('encryption_keys'))) return { live: [], earlier: [] };
  return {
    live: (await keys.keyIdsOfLiveReplicas()).filter(isOther),
    earlier: (await keys.registeredKeyIds()).filter(isOther),
  };
}

/** Records the key that this process seals with, and forgets the missing ones that nothing needs any more. */
export async function registerSealingKey(storage: Storage): Promise<void> {
  const keys = new KeysRepository(storage.database);
  await keys.register(storage.keyring.sealingKeyId);
  for (const keyId of await missingKeyIds(storage)) {
    if (!(await isNeeded(keys, keyId))) await keys.unregister([keyId]);
  }
}

/** For a command that seals: the running brokers have to be able to open what it writes. */
export async function adoptSealingKey({ database, keyring }: Storage): Promise<void> {
  const keys = new KeysRepository(database);
  if ((await keys.keyIdsOfLiveReplicas()).some((id) => id !== keyring.sealingKeyId)) {
    throw new SetupError(
      'A running broker seals with another key: put the same key first here and on every replica.',
    );
  }
  await keys.register(keyring.sealingKeyId);
}
