import { hashSecret } from '#keyring';
import type { Connection } from '../../grants/connections/connection.js';

export const CHANGED_MEANWHILE =
  'Nothing was done, because the connections have changed since that page was shown.';

/** A confirmation carries this, so that an old tab does not delete a grant that has come, or come back, since. */
export function digestOf(connections: Connection[]): string {
  const shown = connections.map(({ provider, workspace, status, createdAt }) => [
    provider,
    workspace,
    status,
    createdAt,
  ]);
  return hashSecret(JSON.stringify(shown));
}

/** Such as "osc / acme-dev". */
export function nameOfConnection({
  provider,
  workspace,
}: {
  provider: string;
  workspace?: string | null;
}): string {
  return workspace ? `${provider} / ${workspace}` : provider;
}

/** Such as "42 of studio". */
export function nameOfUser({ app, userId }: { app?: string; userId: string }): string {
  return app ? `${userId} of ${app}` : userId;
}
