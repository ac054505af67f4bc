import { Injectable } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { Database } from '#database';
import { AppPageQuery, requireAppFilter } from '../../server/apps/known-apps.js';
import { DEFAULT_APP } from '../../server/apps/user-id.js';
import { IDENTIFIER } from '../../server/http/fields.js';
import { type Page, paginate } from '../../server/http/paging.js';
import { CallerView } from '../api-keys/api-keys.dto.js';
import { LastUses } from '../last-uses.js';
import { shownLimits, type ShownLimits } from '../permissions/permissions.js';
import { CallerEntries, type CallerEntry } from './caller-entry.js';

export class JwtCaller extends CallerView {
  @ApiProperty() issuer!: string;
  @ApiProperty() audience!: string;
  @ApiProperty({ example: 'aud' }) audienceClaim!: string;

  @ApiProperty({ type: Object, additionalProperties: { type: 'array', items: { type: 'string' } } })
  claims!: Record<string, string[]>;

  @ApiProperty({ type: String, nullable: true }) userClaim!: string | null;
}

function toView(entry: CallerEntry, lastUsedAt: Date | null = null): JwtCaller & ShownLimits {
  const { id, name, issuer, audience, audienceClaim, claims, userClaim = null, scopes } = entry;
  const limits = shownLimits(entry);
  return { id, name, issuer, audience, audienceClaim, claims, userClaim, scopes, ...limits, lastUsedAt };
}

@Injectable()
export class JwtCallersService {
  constructor(
    private readonly entries: CallerEntries,
    private readonly lastUses: LastUses,
    private readonly database: Database,
  ) {}

  /** In the file's order. */
  async list(query: AppPageQuery): Promise<Page<JwtCaller & ShownLimits>> {
    await requireAppFilter(this.database.prisma, query.app);
    const all = this.entries.all.filter(({ app = DEFAULT_APP }) => app === (query.app ?? app));
    const uses = await this.lastUses.of(all.map(({ id }) => id));
    const fetch = (take: number, [after]: string[] = []): Promise<CallerEntry[]> =>
      Promise.resolve(all.slice(all.findIndex(({ id }) => id === after) + 1).slice(0, take));
    const keyset = { keyOf: ({ id }: CallerEntry) => [id], shape: [IDENTIFIER.pattern] };
    return paginate(query, keyset, fetch, (entry) => toView(entry, uses.get(entry.id)));
  }
}
