import { Injectable } from '@nestjs/common';
import { Database, type Rows } from '#database';
import { hashSecret } from '#keyring';

export const PAGE_COOKIE = 'page';
export const PAGE_SESSION_MS = 30 * 60_000;

/** Sessions that are good for nothing but the user's page. */
@Injectable()
export class PageSessions {
  constructor(private readonly database: Database) {}

  /** Safe to repeat. */
  async create(id: string, userId: string): Promise<void> {
    const expiresAt = await this.database.timeIn(PAGE_SESSION_MS);
    await this.database.prisma.pageSession.createMany({
      data: [{ idHash: hashSecret(id), userId, expiresAt }],
      skipDuplicates: true,
    });
  }

  async find(id: string): Promise<Rows.PageSession | undefined> {
    const where = { idHash: hashSecret(id), expiresAt: { gt: await this.database.timeIn() } };
    return (await this.database.prisma.pageSession.findFirst({ where })) ?? undefined;
  }

  async delete(id: string): Promise<void> {
    await this.database.prisma.pageSession.deleteMany({ where: { idHash: hashSecret(id) } });
  }
}
