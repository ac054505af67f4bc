import { hashSecret } from '#keyring';
import { ApiKeysRepository } from '../../callers/api-keys/api-keys.repository.js';
import type { KeyRecord } from '../../callers/key-checks.js';
import { UserKeysRepository } from '../../callers/user-keys/user-keys.repository.js';
import { bareId } from '../../server/apps/user-id.js';
import { withServices } from '../with-services.js';
import { powersOf, type Report } from './report.js';

type Kind = 'api_key' | 'user_key';

const UNKNOWN: Record<Kind, string> = {
  api_key: 'It is unknown. Check that it is whole, and that it was made for this database.',
  user_key:
    'It is unknown. A user key is forgotten soon after it expires, and at once when its minter is revoked or its user erased.',
};

const ENDINGS: Record<string, string> = {
  revoked: 'It was revoked.',
  expired: 'It has expired.',
  user_key_expired: 'It has expired.',
  minter_changed: 'The entry of CALLERS_FILE that minted it has changed or is gone.',
  unknown_limit: 'It has a limit that this release does not know. Use the release that made it.',
};

function reportOn(kind: Kind, record: KeyRecord | undefined): Report {
  if (!record) return { result: 'refused', kind, reasons: [UNKNOWN[kind]] };
  const { caller, ended, msLeft } = record;
  const { id, name, userId, workspace, subject } = caller;
  const who = { kind, id, name, userId: userId && bareId(userId), workspace, subject };
  if (ended) return { result: 'refused', ...who, reasons: [ENDINGS[ended] ?? ended] };
  return {
    result: 'accepted',
    ...who,
    reasons: [],
    powers: powersOf(caller),
    expiresAt: msLeft === null ? null : new Date(Math.round((Date.now() + msLeft) / 1000) * 1000),
  };
}

/** Reads the key's row and passes no gatekeeper, so it is neither a use nor an audited refusal. */
export function checkKey(kind: Kind, key: string, tell: (report: Report) => void): Promise<void> {
  return withServices(async (app) => {
    const keys = kind === 'api_key' ? app.get(ApiKeysRepository) : app.get(UserKeysRepository);
    const [record] = await keys.findByHashes([hashSecret(key)]);
    tell(reportOn(kind, record));
  });
}
