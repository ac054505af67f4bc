import { Injectable } from '@nestjs/common';
import { Database, lockUntilCommit, type Rows, type Transaction } from '#database';
import { EventLog } from '../../events/event-log.js';
import type { Actor, EventType } from '../../events/event.js';
import { appExists, ofApp } from '../../server/apps/known-apps.js';
import { Problem } from '../../server/http/problem.js';
import { App } from './apps.dto.js';

export const MAX_APPS = 2000;

type Fields = Partial<Omit<App, 'name' | 'createdAt'>>;

const WITH_ORIGINS = { origins: { orderBy: { origin: 'asc' } } } as const;

function toApp({
  name,
  displayName,
  accountUrl,
  createdAt,
  origins,
}: Rows.App & { origins: Rows.AppOrigin[] }): App {
  return { name, displayName, returnOrigins: origins.map(({ origin }) => origin), accountUrl, createdAt };
}

export const unknownApp = (name: string): Problem =>
  new Problem('not_found', `No application is named ${name}.`);

/** Changes take turns, so that the limit and the owner of an origin are judged on what is really there. */
@Injectable()
export class AppsRepository {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
  ) {}

  async find(name: string, db: Transaction = this.database.prisma): Promise<App | undefined> {
    const row = await db.app.findFirst({ where: { name, deletedAt: null }, include: WITH_ORIGINS });
    return row ? toApp(row) : undefined;
  }

  async list(take: number, after?: string): Promise<App[]> {
    const where = { name: { gt: after }, deletedAt: null };
    return (
      await this.database.prisma.app.findMany({
        where,
        orderBy: { name: 'asc' },
        include: WITH_ORIGINS,
        take,
      })
    ).map(toApp);
  }

  ownersOf(origins: readonly string[]): Promise<Rows.AppOrigin[]> {
    return this.database.prisma.appOrigin.findMany({ where: { origin: { in: [...origins] } } });
  }

  create(name: string, fields: Fields, actor: Actor): Promise<App> {
    return this.change('app.created', name, actor, async (transaction) => {
      if ((await transaction.app.count({ where: { name } })) > 0)
        throw new Problem(
          'invalid_request',
          `name ${name} is taken. Even a deleted application's is never used again.`,
        );
      if ((await transaction.app.count({ where: { deletedAt: null } })) >= MAX_APPS)
        throw new Problem('invalid_request', `There are ${MAX_APPS} applications already. Delete one first.`);
      await transaction.app.create({ data: { name } });
      return this.write(transaction, name, fields);
    });
  }

  update(name: string, fields: Fields, actor: Actor): Promise<App> {
    return this.change('app.changed', name, actor, async (transaction) => {
      if (!(await appExists(transaction, name))) throw unknownApp(name);
      return this.write(transaction, name, fields);
    });
  }

  /** `callers` is how many entries of the callers file name it. */
  delete(name: string, callers: number, actor: Actor): Promise<void> {
    return this.change('app.deleted', name, actor, async (transaction) => {
      // Waits for whatever is being stored for it just now, and makes the next find it gone.
      const locked = await transaction.$queryRaw<
        unknown[]
      >`SELECT 1 FROM apps WHERE name = ${name} AND deleted_at IS NULL FOR UPDATE`;
      if (locked.length === 0) throw unknownApp(name);
      const [stored] = await transaction.$queryRaw<[Record<string, boolean>]>`
        SELECT EXISTS (SELECT FROM connections WHERE ${ofApp(name)}) AS connections,
          EXISTS (SELECT FROM api_keys WHERE further_limits->>'app' = ${name}) AS "API keys",
          EXISTS (SELECT FROM webhooks WHERE app = ${name}) AS webhooks`;
      const left = Object.entries({ ...stored, 'callers in CALLERS_FILE': callers > 0 }).flatMap(
        ([kind, any]) => (any ? kind : []),
      );
      if (left.length > 0)
        throw new Problem('app_in_use', `${name} still has ${left.join(', ')}. Remove those first.`);
      await this.write(transaction, name, { returnOrigins: [], accountUrl: null });
      await transaction.$executeRaw`UPDATE apps SET deleted_at = now() WHERE name = ${name}`;
    });
  }

  private change<Result>(
    type: EventType,
    app: string,
    actor: Actor,
    work: (transaction: Transaction) => Promise<Result>,
  ): Promise<Result> {
    return this.database.transaction(async (transaction) => {
      await lockUntilCommit(transaction, 'apps');
      const result = await work(transaction);
      await this.events.record({ type, actor, detail: { app } }, transaction);
      return result;
    });
  }

  private async write(
    transaction: Transaction,
    name: string,
    { returnOrigins, ...data }: Fields,
  ): Promise<App> {
    if (returnOrigins) {
      await transaction.appOrigin.deleteMany({ where: { app: name } });
      const taken = await transaction.appOrigin.findFirst({ where: { origin: { in: returnOrigins } } });
      if (taken)
        throw new Problem(
          'invalid_request',
          `returnOrigins holds ${taken.origin}, which belongs to the application ${taken.app}.`,
        );
      await transaction.appOrigin.createMany({
        data: returnOrigins.map((origin) => ({ origin, app: name })),
      });
    }
    return toApp(await transaction.app.update({ where: { name }, data, include: WITH_ORIGINS }));
  }
}
