import { secretsMatch } from '#keyring';
import { ADMIN, KEY_PREFIX, USER_KEY_PREFIX } from '../../callers/authenticator.js';
import { readSettingsAloud } from '../created.js';
import { type OutputOptions, print } from '../output.js';
import { checkJwt } from './check-jwt.js';
import { readCredential } from './read-credential.js';
import { describeReport, powersOf, type Report } from './report.js';

const EXIT_CODES = { accepted: 0, refused: 1, unavailable: 5 };

const ADMIN_REPORT: Report = {
  result: 'accepted',
  kind: 'admin_key',
  reasons: [],
  id: ADMIN.id,
  name: ADMIN.name,
  powers: powersOf(ADMIN),
  expiresAt: null,
};

/** Says what a broker with these settings would make of a credential. Only a stored key needs the database. */
export async function checkCredential(file: string, options: OutputOptions): Promise<void> {
  const tell = (report: Report): void => {
    print(options, report, describeReport(report));
    process.exitCode = EXIT_CODES[report.result];
  };
  const credential = await readCredential(file);
  const settings = readSettingsAloud();
  if (secretsMatch(credential, settings.adminKey)) return tell(ADMIN_REPORT);
  if (![KEY_PREFIX, USER_KEY_PREFIX].some((prefix) => credential.startsWith(prefix)))
    return tell(await checkJwt(credential, settings));
  const { checkKey } = await import('./check-key.js');
  await checkKey(credential.startsWith(KEY_PREFIX) ? 'api_key' : 'user_key', credential, tell);
}
