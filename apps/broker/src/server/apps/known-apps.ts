// What every feature that can belong to an application shares.
import { ApiProperty } from '@nestjs/swagger';
import { Prisma, type Transaction } from '#database';
import { TextField } from '../http/fields.js';
import { PageQuery } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import { APP_NAME, DEFAULT_APP, idRangeOf } from './user-id.js';

export function AppFilterField(): PropertyDecorator {
  const description = `Only this application's. \`${DEFAULT_APP}\` is the default one.`;
  return TextField(APP_NAME, { optional: true, description });
}

export class AppPageQuery extends PageQuery {
  @AppFilterField() app?: string;
}

export function ShownAppField(): PropertyDecorator {
  return ApiProperty({ type: String, nullable: true, description: 'Null: the default application.' });
}

/** Within a transaction, the application then cannot be deleted until the commit. */
export async function appExists(db: Transaction, app: string): Promise<boolean> {
  const rows = await db.$queryRaw<
    unknown[]
  >`SELECT 1 FROM apps WHERE name = ${app} AND deleted_at IS NULL FOR KEY SHARE`;
  return rows.length > 0;
}

/** For the `app` of something that is being stored. */
export async function requireApp(db: Transaction, app: string | undefined): Promise<void> {
  if (app === undefined || (await appExists(db, app))) return;
  const cure = app === DEFAULT_APP ? 'Leave it out for the default one.' : 'Create it first.';
  throw new Problem('invalid_request', `app ${app} is not an application of this broker. ${cure}`);
}

/** A mistyped name must not pass for an empty list. A deleted application still has its history. */
export async function requireAppFilter(db: Transaction, app: string | undefined): Promise<void> {
  if (app !== DEFAULT_APP && app !== undefined && (await db.app.count({ where: { name: app } })) === 0)
    await requireApp(db, app);
}

/** Whether `user_id` is one of the application's. */
export function ofApp(app: string): Prisma.Sql {
  const [from, before] = idRangeOf(app);
  return before === undefined
    ? Prisma.sql`user_id >= ${from}`
    : Prisma.sql`user_id >= ${from} AND user_id < ${before}`;
}
