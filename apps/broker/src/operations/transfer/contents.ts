import { z } from 'zod';

const table = z.object({
  name: z.string(),
  /** Without the generated ones. */
  columns: z.array(z.string()),
  /** Set for a table that is divided into partitions, and so holds no rows itself. */
  partitionKey: z.string().nullable(),
  /** Both are set for a partition. */
  parent: z.string().nullable(),
  bound: z.string().nullable(),
});

const summary = z.object({ rows: z.number(), checksum: z.string() });

export const manifest = z.object({
  takenAt: z.string(),
  /** The checksum of each migration that the data has had. */
  migrations: z.record(z.string(), z.string()),
  /** The encryption keys that some value is sealed with. */
  keyIds: z.array(z.string()),
  /** A partition comes after its parent. */
  tables: z.array(table.extend(summary.shape)),
  sequences: z.array(z.object({ name: z.string(), value: z.string(), called: z.boolean() })),
});

export type Table = z.infer<typeof table>;
export type Summary = z.infer<typeof summary>;
export type Manifest = z.infer<typeof manifest>;

/** A deployment's data at one moment, from a database or from a backup. */
export interface Contents {
  manifest: Manifest;
  /** In COPY's text format. Each table is read once and to its end, in the manifest's order. */
  rowsOf(table: Table): AsyncIterable<Buffer>;
  /** After the last table: throws unless what was read can be relied on. */
  confirm(): Promise<void>;
}
