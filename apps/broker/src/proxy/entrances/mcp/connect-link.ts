import type { Settings } from '#config';
import { appOf, bareId } from '../../../server/apps/user-id.js';

/** It signs nobody in, so a model may see it. It names its user only so that nobody else's page offers it. */
export function connectLink({ publicUrl }: Settings, provider: string, userId: string): string {
  const app = appOf(userId);
  const query = new URLSearchParams({ connect: provider, user: bareId(userId), ...(app && { app }) });
  return `${publicUrl}/?${query.toString()}`;
}
