import { randomUUID } from 'node:crypto';
import { OSC, readPatIdentity } from '#providers';
import { appOf, bareId } from '../../server/apps/user-id.js';
import { type ConnectionKey, NO_WORKSPACE } from './connection.js';

export const OSC_USER_PREFIX = 'osc:';
const ANONYMOUS_PREFIX = 'anonymous:';

/** The user id for someone who signed in. A PAT that names nobody gets a new one: two people are never merged. */
export function signedInUserId(pat: string): string {
  const { userId } = readPatIdentity(pat);
  return userId === undefined ? ANONYMOUS_PREFIX + randomUUID() : OSC_USER_PREFIX + userId;
}

/** Who gave a grant that is stored under another id than their own. `accessToken` must have come straight from OSC. */
export function ownerBehind(key: Omit<ConnectionKey, 'workspace'>, accessToken: string): string | undefined {
  const underOwnId = namesOscUser(key) && appOf(key.userId) === undefined;
  const named = key.provider === OSC && !underOwnId ? readPatIdentity(accessToken).userId : undefined;
  return named && OSC_USER_PREFIX + named;
}

export function workspaceOf(provider: string, accessToken: string): string {
  return (provider === OSC && readPatIdentity(accessToken).workspace) || NO_WORKSPACE;
}

export function namesOscUser({ userId, provider }: Omit<ConnectionKey, 'workspace'>): boolean {
  return provider === OSC && bareId(userId).startsWith(OSC_USER_PREFIX);
}

/** Whether a new grant may be stored for this user: `osc:X` only ever holds OSC user X's. */
export function mayHold(
  { userId, provider }: Omit<ConnectionKey, 'workspace'>,
  accessToken: string,
): boolean {
  // With no access token there is nothing to hand out, and `contradicts` judges the first one that comes.
  return (
    !namesOscUser({ userId, provider }) ||
    accessToken === '' ||
    bareId(userId) === signedInUserId(accessToken)
  );
}

/** Whether a refreshed token names another user or workspace than its connection, as after a mixed-up import. */
export function contradicts(key: ConnectionKey, accessToken: string): boolean {
  if (key.provider !== OSC) return false;
  const { userId, workspace } = readPatIdentity(accessToken);
  if (workspace !== undefined && key.workspace !== NO_WORKSPACE && workspace !== key.workspace) return true;
  return userId !== undefined && namesOscUser(key) && bareId(key.userId) !== OSC_USER_PREFIX + userId;
}
