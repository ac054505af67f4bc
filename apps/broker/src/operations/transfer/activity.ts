import { Problem } from '../../server/http/problem.js';
import type { Session } from '#database';
import { TABLES } from '../tables.js';

const SIGNS_OF_USE = TABLES.filter(({ servedWhile }) => servedWhile !== undefined);

/** Whether these are a broker's tables, of any release. */
export function isDeployment(tables: { name: string }[]): boolean {
  const needed = ['_prisma_migrations', ...SIGNS_OF_USE.map(({ name }) => name)];
  return needed.every((wanted) => tables.some(({ name }) => name === wanted));
}

/** A backup holds the heartbeats of the brokers that ran beside it, and none of them runs where it is restored. */
export async function dropHeartbeats(session: Session): Promise<void> {
  for (const { name, bookkeeping, servedWhile } of SIGNS_OF_USE)
    if (bookkeeping) await session.query(`DELETE FROM ${name} WHERE ${servedWhile}`);
}

export async function refuseIfServed(session: Session, side: 'source' | 'target'): Promise<void> {
  const signs = SIGNS_OF_USE.map(
    ({ name, servedWhile }) => `EXISTS (SELECT FROM ${name} WHERE ${servedWhile})`,
  );
  const { rowCount } = await session.query(`SELECT WHERE ${signs.join(' OR ')}`);
  if (rowCount === 0) return;
  const harm =
    side === 'source' ? 'its next refreshes would be missing from the copy' : 'its data would be replaced';
  throw new Problem(
    'storage_unavailable',
    `A broker is using the ${side}, and ${harm}: stop it first, and allow a minute if it was killed.`,
  );
}
