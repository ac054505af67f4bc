import { Injectable } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Database, type Rows } from '#database';
import { hashSecret } from '#keyring';
import { EventLog } from '../../events/event-log.js';
import { appOf } from '../../server/apps/user-id.js';
import { Cookies } from '../../server/http/cookies.js';
import { matches, UUID } from '../../server/http/fields.js';
import { Problem } from '../../server/http/problem.js';
import type { Caller } from '../caller.js';
import { CallerEntries } from '../jwt/caller-entry.js';

const COOKIE = 'page';
const SESSION_MS = 30 * 60_000;
const LINK_MS = 5 * 60_000;
const MAX_OPEN_LINKS = 100;

/** A link is a session that nobody has yet. It is stored under a hash that no cookie leads to. */
const linkHashOf = (linkId: string): string => `link:${hashSecret(linkId)}`;

/** Sessions that are good for nothing but the user's page. */
@Injectable()
export class PageSessions {
  constructor(
    private readonly database: Database,
    private readonly cookies: Cookies,
    private readonly events: EventLog,
    private readonly entries: CallerEntries,
  ) {}

  /** Safe to repeat. */
  async create(id: string, userId: string): Promise<void> {
    const expiresAt = await this.database.timeIn(SESSION_MS);
    await this.database.prisma.pageSession.createMany({
      data: [{ idHash: hashSecret(id), userId, expiresAt }],
      skipDuplicates: true,
    });
  }

  /** Gives its expiry. The link and its session end with the API key, or the callers file's entry, that made them. */
  async createLink(linkId: string, userId: string, maker: Caller, returnTo?: string): Promise<Date> {
    const expiresAt = await this.database.timeIn(LINK_MS);
    const apiKeyId = matches(UUID, maker.id) ? maker.id : null;
    await this.database.transaction(async (transaction) => {
      const inserted = await transaction.$executeRaw`
        INSERT INTO page_sessions (id_hash, user_id, expires_at, linked_by, api_key_id, return_to)
        SELECT ${linkHashOf(linkId)}, ${userId}, ${expiresAt}, ${maker.name}, ${apiKeyId}::uuid, ${returnTo ?? null}
        WHERE (SELECT count(*) FROM page_sessions
          WHERE user_id = ${userId} AND linked_by = ${maker.name} AND id_hash LIKE 'link:%' AND expires_at > now()) < ${MAX_OPEN_LINKS}`;
      if (inserted === 0)
        throw new Problem(
          'rate_limited',
          `This service has ${MAX_OPEN_LINKS} unopened page links for this user.`,
          {
            retryAfterMs: 60_000,
          },
        );
      await this.events.record({ type: 'page_link.created', userId, actor: maker }, transaction);
    });
    return expiresAt;
  }

  findLink(linkId: string): Promise<Rows.PageSession | undefined> {
    return this.live(linkHashOf(linkId));
  }

  /** Turns the link into the session `id`. Undefined if it has expired, or has become another session. */
  async spendLink(linkId: string, id: string): Promise<Rows.PageSession | undefined> {
    await this.database.prisma.$executeRaw`
      UPDATE page_sessions
      SET id_hash = ${hashSecret(id)}, created_at = clock_timestamp(), expires_at = now() + ${SESSION_MS} * interval '1 ms'
      WHERE id_hash = ${linkHashOf(linkId)} AND expires_at > now()`;
    return this.live(hashSecret(id));
  }

  async ofBrowser(request: FastifyRequest): Promise<Rows.PageSession | undefined> {
    const id = this.cookies.all(request).get(COOKIE);
    return id ? this.live(hashSecret(id)) : undefined;
  }

  /** Ends the browser's earlier one, which would outlast a sign-out. One that has ended takes no other's place. */
  async giveToBrowser(reply: FastifyReply, id: string): Promise<void> {
    const earlierId = this.cookies.all(reply.request).get(COOKIE);
    if (earlierId && earlierId !== id) {
      if (!(await this.live(hashSecret(id)))) return;
      await this.database.prisma.pageSession.deleteMany({ where: { idHash: hashSecret(earlierId) } });
    }
    this.cookies.set(reply, COOKIE, id, SESSION_MS / 1000);
  }

  async end(reply: FastifyReply): Promise<void> {
    const id = this.cookies.all(reply.request).get(COOKIE);
    if (!id) return;
    await this.database.prisma.pageSession.deleteMany({ where: { idHash: hashSecret(id) } });
    this.cookies.clear(reply, COOKIE);
  }

  private async live(idHash: string): Promise<Rows.PageSession | undefined> {
    const later = { gt: await this.database.timeIn() };
    const liveKey = { OR: [{ expiresAt: null }, { expiresAt: later }] };
    const session = await this.database.prisma.pageSession.findFirst({
      where: { idHash, expiresAt: later, OR: [{ apiKeyId: null }, { apiKey: liveKey }] },
    });
    return session && !this.hasLostItsEntry(session) ? session : undefined;
  }

  private hasLostItsEntry({ linkedBy, apiKeyId, userId }: Rows.PageSession): boolean {
    if (linkedBy === null || apiKeyId !== null) return false;
    return !this.entries.all.some(
      ({ name, app, scopes }) =>
        name === linkedBy && app === appOf(userId) && scopes.includes('access:manage'),
    );
  }
}
