import { type Database, Prisma } from '#database';
import type { SealedColumn } from '#keyring';

export interface SealedValue {
  id: string;
  identity: string[];
  value: Uint8Array;
}

const FIRST_UUID = '00000000-0000-0000-0000-000000000000';

/** The encryption keys in use, and sealed values of any kind. Names come from SEALED_COLUMNS, never from input. */
export class KeysRepository {
  private readonly prisma: Database['prisma'];

  constructor(database: Database) {
    this.prisma = database.prisma;
  }

  /** Keys are checked before migrating, when a table may not be there yet. */
  async hasTable(table: string): Promise<boolean> {
    const [{ found }] = await this.prisma.$queryRaw<[{ found: boolean }]>`
      SELECT to_regclass(${table}) IS NOT NULL AS found`;
    return found;
  }

  async registeredKeyIds(): Promise<string[]> {
    return (await this.prisma.encryptionKey.findMany()).map(({ id }) => id);
  }

  async register(id: string): Promise<void> {
    await this.prisma.encryptionKey.createMany({ data: [{ id }], skipDuplicates: true });
  }

  async unregister(ids: string[]): Promise<void> {
    await this.prisma.encryptionKey.deleteMany({ where: { id: { in: ids } } });
  }

  async keyIdsOfLiveReplicas(): Promise<string[]> {
    const rows = await this.prisma.$queryRaw<{ id: string }[]>`
      SELECT DISTINCT sealing_key_id AS id FROM replicas WHERE seen_at > now() - interval '5 seconds'`;
    return rows.map(({ id }) => id);
  }

  async isInUse(column: SealedColumn, keyId: string): Promise<boolean> {
    const rows = await this.prisma.$queryRaw<unknown[]>`
      SELECT 1 FROM ${Prisma.raw(column.table)} WHERE ${Prisma.raw(column.keyIdSql)} = ${keyId} LIMIT 1`;
    return rows.length > 0;
  }

  async countNotSealedWith(column: SealedColumn, keyId: string): Promise<number> {
    const [{ count }] = await this.prisma.$queryRaw<[{ count: number }]>`
      SELECT count(*)::int FROM ${Prisma.raw(column.table)} WHERE ${Prisma.raw(column.keyIdSql)} <> ${keyId}`;
    return count;
  }

  nextNotSealedWith(
    column: SealedColumn,
    keyId: string,
    take: number,
    afterId = FIRST_UUID,
  ): Promise<SealedValue[]> {
    const identity = Prisma.raw(column.identityColumns.map((name) => `${name}::text`).join(', '));
    return this.prisma.$queryRaw`
      SELECT id, ARRAY[${identity}] AS identity, ${Prisma.raw(column.column)} AS value
      FROM ${Prisma.raw(column.table)}
      WHERE id > ${afterId}::uuid AND ${Prisma.raw(column.keyIdSql)} <> ${keyId}
      ORDER BY id LIMIT ${take}`;
  }

  /** Replaces only the very bytes that were read, so a refresh that came in between is never undone. */
  replace(
    { table, column }: SealedColumn,
    changes: { id: string; before: string; after: string }[],
  ): Promise<number> {
    return this.prisma.$executeRaw`
      UPDATE ${Prisma.raw(table)} t SET ${Prisma.raw(column)} = decode(change.after, 'base64')
      FROM jsonb_to_recordset(${JSON.stringify(changes)}::jsonb) AS change (id uuid, before text, after text)
      WHERE t.id = change.id AND t.${Prisma.raw(column)} = decode(change.before, 'base64')`;
  }
}
