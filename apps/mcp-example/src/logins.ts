import { randomBytes, timingSafeEqual } from 'node:crypto';

/**
 * Stands in for your own authentication, with HTTP Basic and passwords made at start. What matters is that an
 * MCP client and a browser of the same person resolve to the same user id.
 */
export class Logins {
  private readonly accounts: { userId: string; password: string; header: string }[];

  constructor(userIds: string[]) {
    this.accounts = userIds.map((userId) => {
      const password = randomBytes(12).toString('hex');
      return { userId, password, header: `Basic ${btoa(`${userId}:${password}`)}` };
    });
  }

  userOf({ headers }: Request): string | undefined {
    const given = Buffer.from(headers.get('authorization') ?? '');
    const fits = (header: string): boolean =>
      given.length === header.length && timingSafeEqual(given, Buffer.from(header));
    return this.accounts.find(({ header }) => fits(header))?.userId;
  }

  describe(): string {
    const lines = this.accounts.map(
      ({ userId, password, header }) => `${userId}: password ${password}, or "Authorization: ${header}"`,
    );
    return lines.join('\n');
  }
}
