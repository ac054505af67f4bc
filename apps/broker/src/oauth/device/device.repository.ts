import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Prisma, type Rows, type Transaction } from '#database';
import { Keyring } from '#keyring';
import { DEVICE_CODE } from '../oauth.tables.js';
import type { DeviceAuthorization, Params } from '#providers';
import type { DeviceStatus } from './device.dto.js';

export type DeviceFlow = Rows.DeviceFlow;
type Request = Pick<
  DeviceFlow,
  'userId' | 'provider' | 'clientId' | 'scopes' | 'apiKeyId' | 'apiKeyName' | 'createdAt'
> & { params: Params };

export const MAX_PENDING = 1000;

@Injectable()
export class DeviceRepository {
  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
  ) {}

  /** Undefined if the provider has `MAX_PENDING` already. */
  async create(
    request: Request,
    { deviceCode, intervalSeconds, lifetimeSeconds }: DeviceAuthorization,
  ): Promise<DeviceFlow | undefined> {
    const id = randomUUID();
    const now = (await this.database.clock()).now();
    const data = {
      ...request,
      id,
      intervalSeconds,
      deviceCode: this.keyring.seal(deviceCode, DEVICE_CODE.context(id)),
      pollAt: new Date(now + intervalSeconds * 1000),
      expiresAt: new Date(now + lifetimeSeconds * 1000),
    };
    return this.database.transaction(async (transaction) => {
      await lockUntilCommit(transaction, `device flows ${request.provider}`);
      if (await this.isFull(request.provider, transaction)) return undefined;
      return transaction.deviceFlow.create({ data });
    });
  }

  find(id: string): Promise<DeviceFlow | null> {
    return this.database.prisma.deviceFlow.findUnique({ where: { id } });
  }

  async isFull(provider: string, db: Transaction = this.database.prisma): Promise<boolean> {
    return (await db.deviceFlow.count({ where: { provider, pollAt: { not: null } } })) >= MAX_PENDING;
  }

  async delete({ id }: DeviceFlow): Promise<void> {
    await this.database.prisma.deviceFlow.deleteMany({ where: { id } });
  }

  openCode({ id, deviceCode }: DeviceFlow): string {
    return this.keyring.open(deviceCode ?? new Uint8Array(), DEVICE_CODE.context(id));
  }

  async providersWithDue(providers: string[]): Promise<string[]> {
    const rows = await this.database.prisma.$queryRaw<{ name: string }[]>`
      SELECT name FROM unnest(${providers}::text[]) AS name
      WHERE (SELECT min(poll_at) FROM device_flows WHERE provider = name) <= now()`;
    return rows.map(({ name }) => name);
  }

  /** Putting the next poll off is the lease. */
  async claimDue(provider: string, count: number, leaseMs: number): Promise<DeviceFlow[]> {
    const claimed = await this.database.prisma.$queryRaw<{ id: string }[]>`
      UPDATE device_flows SET poll_at = now() + ${leaseMs} * interval '1 ms' + interval_seconds * interval '1 s'
      WHERE id = ANY(ARRAY(
        SELECT id FROM device_flows WHERE provider = ${provider} AND poll_at <= now()
        ORDER BY poll_at LIMIT ${count} FOR UPDATE SKIP LOCKED))
      RETURNING id`;
    if (claimed.length === 0) return [];
    return this.database.prisma.deviceFlow.findMany({ where: { id: { in: claimed.map(({ id }) => id) } } });
  }

  /** While a poll waits for its reply, which may hold the grant. */
  async renew({ id }: DeviceFlow, leaseMs: number): Promise<boolean> {
    const renewed = await this.database.prisma.$executeRaw`
      UPDATE device_flows SET poll_at = now() + ${leaseMs} * interval '1 ms' WHERE id = ${id}::uuid AND status = 'pending'`;
    return renewed > 0;
  }

  async pollAgain({ id }: DeviceFlow, intervalSeconds: number, pauseMs: number): Promise<void> {
    await this.database.prisma.$executeRaw`
      UPDATE device_flows
      SET interval_seconds = ${intervalSeconds}, poll_at = least(now() + ${pauseMs} * interval '1 ms', expires_at)
      WHERE id = ${id}::uuid AND status = 'pending'`;
  }

  /** A stored grant is the truth, even if another replica has meanwhile been told that the code is spent. */
  async finish({ id }: DeviceFlow, status: DeviceStatus, error: string | null): Promise<void> {
    const where: Prisma.DeviceFlowWhereInput = status === 'completed' ? { id } : { id, status: 'pending' };
    await this.database.prisma.deviceFlow.updateMany({
      where,
      data: { status, error, pollAt: null, deviceCode: null },
    });
  }
}
