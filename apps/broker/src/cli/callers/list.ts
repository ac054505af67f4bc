import { type JwtCaller, JwtCallersService } from '../../callers/jwt/jwt-callers.service.js';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { validated } from '../../server/http/input.pipe.js';
import { nextPageNote, type OutputOptions, print } from '../output.js';
import { withServices } from '../with-services.js';
import { laterColumnsOf, LIMIT_COLUMNS, tableOf } from './columns.js';

const audienceOf = ({ audience, audienceClaim }: JwtCaller): string =>
  audienceClaim === 'aud' ? audience : `${audienceClaim}=${audience}`;

const claimsOf = ({ claims }: JwtCaller): string =>
  Object.entries(claims)
    .map(([name, texts]) => `${name}=${texts.join('|')}`)
    .join('; ');

export function listCallers({ json, ...paging }: OutputOptions): Promise<void> {
  const query = validated(AppPageQuery, paging);
  return withServices(async (app, { settings }) => {
    const page = await app.get(JwtCallersService).list(query);
    const text = tableOf(page.items, [
      ['ID', (entry) => entry.id],
      ['ISSUER', (entry) => entry.issuer],
      ['AUDIENCE', audienceOf],
      ['CLAIMS', claimsOf],
      ['USER CLAIM', (entry) => entry.userClaim],
      ['SCOPES', (entry) => entry.scopes],
      ...LIMIT_COLUMNS.slice(0, 4),
      ['LAST USED', (entry) => entry.lastUsedAt],
      ...laterColumnsOf(page.items),
    ]);
    const note = settings.callersFile === undefined ? 'CALLERS_FILE is not set.' : nextPageNote(page);
    print({ json }, page, text, note);
  });
}
