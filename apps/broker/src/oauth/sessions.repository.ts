import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Database, type Rows } from '#database';
import { hashSecret, randomSecret } from '#keyring';

export type Session = Rows.Session;

@Injectable()
export class SessionsRepository {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  /** Returns the id for the cookie. Only its hash is stored. */
  async create(owner: { userId: string; workspace: string }): Promise<string> {
    const id = randomSecret();
    const expiresAt = await this.database.timeIn(this.settings.sessionHours * 3_600_000);
    await this.database.prisma.session.create({ data: { ...owner, idHash: hashSecret(id), expiresAt } });
    return id;
  }

  async find(id: string): Promise<Session | undefined> {
    const where = { idHash: hashSecret(id), expiresAt: { gt: await this.database.timeIn() } };
    return (await this.database.prisma.session.findFirst({ where })) ?? undefined;
  }

  async delete({ idHash }: Session): Promise<void> {
    await this.database.prisma.session.deleteMany({ where: { idHash } });
  }
}
