import { createHmac, randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Transaction } from '#database';
import { Keyring, randomSecret, SealedColumn, unlessUnreadable } from '#keyring';

export const PSEUDONYM_KEY = new SealedColumn('pseudonym_keys', 'secret', ['id']);

function pseudonym(key: string, userId: string): string {
  return createHmac('sha256', key).update(userId).digest('hex').slice(0, 32);
}

/**
 * Stand-ins for erased users' ids. They are keyed, so that a copy of the database does not let anyone try ids
 * against them. That key is stored sealed rather than derived, so a rotation of ENCRYPTION_KEYS leaves it the same.
 */
@Injectable()
export class Pseudonyms {
  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
  ) {}

  async of(userId: string, transaction: Transaction): Promise<string> {
    return pseudonym((await this.key(transaction)) ?? (await this.createKey(transaction)), userId);
  }

  /** The same for any other text that has to be recognised and must not be guessed. */
  async digestOf(text: string): Promise<string> {
    const key = await this.key(this.database.prisma);
    // No id holds a NUL.
    return pseudonym(key ?? (await this.database.transaction((each) => this.createKey(each))), `\0${text}`);
  }

  /** All that the user may have been given. `complete` is false if a key does not open. */
  async everyOf(userId: string): Promise<{ pseudonyms: string[]; complete: boolean }> {
    const keys = await this.keys(this.database.prisma);
    const pseudonyms = keys.flatMap((key) => (key === undefined ? [] : pseudonym(key, userId)));
    return { pseudonyms, complete: pseudonyms.length === keys.length };
  }

  private async key(db: Transaction): Promise<string | undefined> {
    return (await this.keys(db)).find((opened) => opened !== undefined);
  }

  /** Undefined for one that does not open, which must not keep anyone from being erased. */
  private async keys(db: Transaction): Promise<(string | undefined)[]> {
    const rows = await db.pseudonymKey.findMany({ orderBy: { id: 'asc' } });
    return rows.map(({ id, secret }) =>
      unlessUnreadable(() => this.keyring.open(secret, PSEUDONYM_KEY.context(id))),
    );
  }

  private async createKey(transaction: Transaction): Promise<string> {
    await lockUntilCommit(transaction, 'pseudonym key');
    const made = await this.key(transaction);
    if (made) return made;
    const [id, key] = [randomUUID(), randomSecret()];
    await transaction.pseudonymKey.create({
      data: { id, secret: this.keyring.seal(key, PSEUDONYM_KEY.context(id)) },
    });
    return key;
  }
}
