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

  /** Postgres text cannot hold NUL, so no two identities give the same context. */
  context(...identity: string[]): string {
    return `${this.table}.${this.column}\0${identity.join('\0')}`;
  }
}
