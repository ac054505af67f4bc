import { JwtCallersService } from '../../callers/jwt/jwt-callers.service.js';
import { validated } from '../../server/http/input.pipe.js';
import { PageQuery } from '../../server/http/paging.js';
import { nextPageNote, type OutputOptions, print, table } from '../output.js';
import { withServices } from '../with-services.js';

const HEADING = [
  'ID',
  'ISSUER',
  'AUDIENCE',
  'CLAIMS',
  'USER CLAIM',
  'SCOPES',
  'PROVIDERS',
  'OSC SERVICES',
  'PROXY RULES',
  'RATE LIMIT',
  'LAST USED',
];

export function listCallers({ json, ...paging }: OutputOptions): Promise<void> {
  const query = validated(PageQuery, paging);
  return withServices(async (app, { settings }) => {
    const page = await app.get(JwtCallersService).list(query);
    const rows = page.items.map((entry) => [
      entry.id,
      entry.issuer,
      entry.audienceClaim === 'aud' ? entry.audience : `${entry.audienceClaim}=${entry.audience}`,
      Object.entries(entry.claims)
        .map(([name, texts]) => `${name}=${texts.join('|')}`)
        .join('; '),
      entry.userClaim,
      entry.scopes,
      entry.providers,
      entry.oscServices,
      entry.proxyRules?.join('; '),
      entry.rateLimit,
      entry.lastUsedAt,
    ]);
    const note = settings.callersFile === undefined ? 'CALLERS_FILE is not set.' : nextPageNote(page);
    print({ json }, page, table([HEADING, ...rows]), note);
  });
}
