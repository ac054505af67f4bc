// Keeps each application to its own users: ids are qualified on their way in, and checked on their way out.
import { appOf, bareId, qualifiedId } from '../server/apps/user-id.js';
import type { Caller } from './caller.js';

interface NamingUser {
  userId?: unknown;
}

/** `inputs` have been validated, so none holds an id that is qualified already. */
export function qualifyUsers({ app }: Caller, inputs: readonly NamingUser[]): void {
  if (app === undefined) return;
  for (const input of inputs)
    if (typeof input.userId === 'string') input.userId = qualifiedId(app, input.userId);
}

function asKnownTo({ app }: Caller, item: NamingUser): NamingUser {
  const { userId } = item;
  if (typeof userId !== 'string') return item;
  if (appOf(userId) !== app) throw new Error("A reply named another application's user, and was withheld.");
  return app === undefined ? item : { ...item, userId: bareId(userId) };
}

/** A reply, or a page of them, with the ids as the caller sent them. */
export function withCallersIds(
  caller: Caller,
  reply: NamingUser & { items?: NamingUser[]; nextCursor?: unknown },
): object {
  if (reply.nextCursor === undefined) return asKnownTo(caller, reply);
  return { ...reply, items: reply.items?.map((item) => asKnownTo(caller, item)) };
}
