import { Controller, Get, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { ApiKeysService } from '../../callers/api-keys/api-keys.service.js';
import { JwtCallersService } from '../../callers/jwt/jwt-callers.service.js';
import { limitsInWords, permissionsOf } from '../../callers/permissions/permissions.js';
import { AuditService } from '../../events/audit/audit.service.js';
import { ENTRY_ID_PREFIX } from '../../events/event.js';
import { ActivityService } from '../../proxy/activity/activity.service.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { validated } from '../../server/http/input.pipe.js';
import { everyPage, IdParams } from '../../server/http/paging.js';
import { ConsolePages, EXCERPT_SIZE, PAGE_SIZE } from './console-pages.js';
import { KeyQuery, periodOf } from './console.dto.js';
import { sendExport } from './export.js';
import { FORM_LIMITS } from './key-form.js';
import { type Touch, TOUCH_COLUMNS, touchFinder } from './touched-users.js';

/** The page looks for users among this many of the latest events. The export goes through all. */
const EVENTS_READ = 1000;

/** What one API key, or one entry of the callers file, may do and has done. */
@Controller('console/api-key')
export class KeyStoryController {
  constructor(
    private readonly apiKeys: ApiKeysService,
    private readonly callers: JwtCallersService,
    private readonly audit: AuditService,
    private readonly activity: ActivityService,
    private readonly pages: ConsolePages,
  ) {}

  @Get()
  @ConsoleRoute()
  async show(@Query() query: KeyQuery, @Res() reply: FastifyReply): Promise<void> {
    const key = await this.find(query.id);
    const filter = { apiKey: key.id, ...periodOf(query) };
    const events = await this.audit.trace({ ...filter, limit: EVENTS_READ });
    const touches = touchFinder()(events.items);
    this.pages.send(reply, 'api-key', {
      query,
      key,
      limits: FORM_LIMITS,
      inWords: key.scopes ? limitsInWords(permissionsOf({ ...key, scopes: key.scopes })) : [],
      touches: touches.slice(0, PAGE_SIZE),
      moreTouches: touches.length > PAGE_SIZE || events.nextCursor !== null,
      calls: (await this.activity.listAll({ ...filter, limit: EXCERPT_SIZE })).items,
      events: events.items.slice(0, EXCERPT_SIZE),
    });
  }

  @Get('users/export')
  @ConsoleRoute()
  async exportUsers(@Query() query: KeyQuery, @Res() reply: FastifyReply): Promise<void> {
    const filter = { apiKey: (await this.find(query.id)).id, ...periodOf(query) };
    const pages = everyPage((paging) => this.audit.trace({ ...filter, ...paging }));
    async function* batches(): AsyncGenerator<Touch[]> {
      const touchesIn = touchFinder();
      for await (const events of pages) yield touchesIn(events);
    }
    const { format = 'csv' } = query;
    await sendExport(reply, { name: 'users', format, columns: TOUCH_COLUMNS, batches: batches() });
  }

  /** An entry that has been taken out of the file still has its history. */
  private async find(id: string): Promise<{ id: string; name: string; scopes?: string[]; removed?: true }> {
    if (!id.startsWith(ENTRY_ID_PREFIX)) return this.apiKeys.get(validated(IdParams, { id }).id);
    const { items } = await this.callers.list({ limit: Infinity });
    return (
      items.find((entry) => entry.id === id) ?? { id, name: id.slice(ENTRY_ID_PREFIX.length), removed: true }
    );
  }
}
