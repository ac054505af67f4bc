import { KEY_ID_BYTES, KEY_ID_OFFSET } from './keyring.js';

/**
 * A database column of sealed values, and the columns that say whose each value is. The names are part of the
 * associated data, so they are part of the storage format.
 */
export class SealedColumn {
  constructor(
    readonly table: string,
    readonly column: string,
    readonly identityColumns: readonly string[],
  ) {}

  /** An SQL expression for the id of the key that sealed a row's value. */
  get keyIdSql(): string {
    return `encode(substr(${this.column}, ${KEY_ID_OFFSET + 1}, ${KEY_ID_BYTES}), 'hex')`;
  }

  /** Postgres text cannot hold NUL, so no two identities give the same context. */
  context(...identity: string[]): string {
    return `${this.table}.${this.column}\0${identity.join('\0')}`;
  }
}
