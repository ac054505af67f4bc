import type { Caller } from '../callers/caller.js';
import { permissionsOf } from '../callers/permissions/permissions.js';
import { appOf } from '../server/apps/user-id.js';

/** What activity and the audit log call the user, when they act from their own page. */
export const THE_USER = 'The user';

export function userAsCaller(userId: string): Caller {
  const permissions = permissionsOf({ scopes: ['proxy'], app: appOf(userId) });
  return { id: 'user', name: THE_USER, ...permissions, userId, confirm: () => undefined };
}
