import { applyDecorators, type Type } from '@nestjs/common';
import { ApiExtraModels, ApiOkResponse, getSchemaPath } from '@nestjs/swagger';
import { IntegerField, matches, plainText, TextField, UUID } from './fields.js';
import { IdInput } from './input.pipe.js';
import { Problem } from './problem.js';

export const DEFAULT_PAGE_SIZE = 100;

export class PageQuery {
  @IntegerField(1, 1000, { optional: true, description: `At most 1000; ${DEFAULT_PAGE_SIZE} unless given.` })
  limit?: number;

  @TextField(plainText(4096), { optional: true, description: 'The `nextCursor` of the page before.' })
  cursor?: string;
}

export class IdParams extends IdInput {
  @TextField(UUID) id!: string;
}

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

export interface Keyset<Row> {
  /** The sort key of a row, and what each of its parts looks like. */
  keyOf: (row: Row) => string[];
  shape: RegExp[];
}

export const SEQUENCE_NUMBER = /^\d{1,18}$/;
export const BY_ID: Keyset<{ id: string }> = { keyOf: ({ id }) => [id], shape: [UUID.pattern] };

function decodeCursor(cursor: string, shape: RegExp[]): string[] {
  const key = Buffer.from(cursor, 'base64url').toString().split('\n');
  const fits = (pattern: RegExp, index: number): boolean => matches({ pattern, expected: '' }, key[index]);
  if (key.length === shape.length && shape.every(fits)) return key;
  throw new Problem('invalid_request', 'cursor must be the nextCursor of an earlier page of this list.');
}

/** Keyset paging: `fetch` gets the sort key to continue after, so a deep page costs the same as the first. */
export async function paginate<Row, Item>(
  { limit = DEFAULT_PAGE_SIZE, cursor }: PageQuery,
  { keyOf, shape }: Keyset<NoInfer<Row>>,
  fetch: (take: number, after?: string[]) => Promise<Row[]>,
  toItem: (row: Row) => Item,
): Promise<Page<Item>> {
  const rows = await fetch(limit + 1, cursor === undefined ? undefined : decodeCursor(cursor, shape));
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    items: rows.slice(0, limit).map(toItem),
    nextCursor: last === undefined ? null : Buffer.from(keyOf(last).join('\n')).toString('base64url'),
  };
}

/** A whole list, holding one page at a time. */
export async function* everyPage<Item>(
  list: (query: PageQuery) => Promise<Page<Item>>,
  cursor?: string,
): AsyncGenerator<Item[]> {
  do {
    const { items, nextCursor } = await list({ cursor, limit: 1000 });
    yield items;
    cursor = nextCursor ?? undefined;
  } while (cursor);
}

export function ApiPageOf(item: Type): MethodDecorator {
  const properties = {
    items: { type: 'array', items: { $ref: getSchemaPath(item) } },
    nextCursor: { type: 'string', nullable: true },
  };
  const title = `${item.name.replace(/View$/, '')}Page`;
  const schema = { title, type: 'object', properties, required: Object.keys(properties) };
  return applyDecorators(ApiExtraModels(item), ApiOkResponse({ schema }));
}
