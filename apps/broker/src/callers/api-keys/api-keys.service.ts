import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Rows } from '#database';
import { hashSecret, randomSecret } from '#keyring';
import type { Actor } from '../../events/event.js';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { UUID } from '../../server/http/fields.js';
import { BY_ID, type Keyset, type Page, paginate } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import { Authenticator, KEY_PREFIX } from '../authenticator.js';
import type { Caller } from '../caller.js';
import { LastUses } from '../last-uses.js';
import { narrowLimit } from '../permissions/narrowing.js';
import {
  faultInPermissions,
  shownLimits,
  type ShownLimits,
  type WrittenLimits,
} from '../permissions/permissions.js';
import { LIMITS } from '../permissions/schema.js';
import { storedLimits, toStored } from '../permissions/storage.js';
import type { ApiKey, CreatedApiKey, NewApiKey } from './api-keys.dto.js';
import { ApiKeysRepository } from './api-keys.repository.js';

/** The only limits that an admin key can have. A key that it makes inherits them, or it could make one without. */
type Maker = Actor & Partial<Pick<Caller, 'rateLimit' | 'expiresAt'>>;

function expiryUnder(maker: Maker, asked: Date | undefined): Date | undefined {
  const makerEnd = maker.expiresAt === undefined ? undefined : new Date(maker.expiresAt);
  if (asked && makerEnd && asked > makerEnd)
    throw new Problem('forbidden', `expiresAt must not be after this key's own, ${makerEnd.toISOString()}.`);
  return asked ?? makerEnd;
}

function toApiKey(row: Rows.ApiKey): ApiKey & ShownLimits {
  const { id, name, scopes, expiresAt, createdAt } = row;
  return { id, name, scopes, ...shownLimits(storedLimits(row)), expiresAt, createdAt, lastUsedAt: null };
}

/** One that an earlier release revoked has only its id, name and application. */
export type RevokedKey = Partial<ApiKey & ShownLimits> & Pick<Rows.RevokedKey, 'id' | 'name' | 'revokedAt'>;

function toRevokedKey({ id, name, app, revokedAt, lastListed }: Rows.RevokedKey): RevokedKey {
  const listed = (lastListed ?? {}) as Record<string, string | null>;
  const times = ['createdAt', 'expiresAt', 'lastUsedAt'].map((field) => {
    const time = listed[field];
    return [field, time && new Date(time)];
  });
  return { ...listed, ...(Object.fromEntries(times) as object), id, name, app, revokedAt };
}

const LATEST_REVOKED: Keyset<Rows.RevokedKey> = {
  keyOf: ({ revokedAt, id }) => [String(revokedAt.getTime()), id],
  shape: [/^\d{1,14}$/, UUID.pattern],
};

const unknownKey = (): Problem => new Problem('not_found', 'No API key has this id.');

@Injectable()
export class ApiKeysService {
  constructor(
    private readonly repository: ApiKeysRepository,
    private readonly authenticator: Authenticator,
    private readonly lastUses: LastUses,
  ) {}

  async create(
    asked: NewApiKey & WrittenLimits,
    maker: Maker,
    { id, key }: { id: string; key: string } = { id: randomUUID(), key: KEY_PREFIX + randomSecret() },
  ): Promise<CreatedApiKey> {
    if (asked.expiresAt && asked.expiresAt.getTime() <= Date.now()) {
      throw new Problem('invalid_request', 'expiresAt must be in the future.');
    }
    const fault = faultInPermissions(asked);
    if (fault) throw new Problem('invalid_request', fault);
    const rateLimit = narrowLimit('rateLimit', LIMITS.rateLimit, maker.rateLimit, asked.rateLimit);
    const data = {
      id,
      name: asked.name,
      scopes: [...new Set(asked.scopes)],
      expiresAt: expiryUnder(maker, asked.expiresAt),
      ...toStored(hashSecret(key), { ...asked, rateLimit }),
    };
    const row = await this.repository.create(data, asked.app, maker);
    return { ...toApiKey(row), key };
  }

  async list(query: AppPageQuery): Promise<Page<ApiKey & ShownLimits>> {
    const page = await paginate(
      query,
      BY_ID,
      (take, after) => this.repository.list(query.app, take, after?.[0]),
      toApiKey,
    );
    const uses = await this.lastUses.of(page.items.map(({ id }) => id));
    return { ...page, items: page.items.map((key) => ({ ...key, lastUsedAt: uses.get(key.id) ?? null })) };
  }

  /** Names may repeat, also between applications, so one that several keys have is refused. */
  async idOf(idOrName: string): Promise<string> {
    if (UUID.pattern.test(idOrName)) return idOrName;
    const [id, ...others] = await this.repository.idsNamed(idOrName);
    if (id === undefined) throw new Problem('not_found', 'No API key has this id or name.');
    if (others.length === 0) return id;
    throw new Problem(
      'invalid_request',
      `Several keys have this name. Give one of their ids: ${[id, ...others].join(', ')}.`,
    );
  }

  listRevoked(query: AppPageQuery): Promise<Page<RevokedKey>> {
    const fetch = (take: number, after?: string[]): Promise<Rows.RevokedKey[]> =>
      this.repository.listRevoked(query.app, take, after);
    return paginate(query, LATEST_REVOKED, fetch, toRevokedKey);
  }

  /** Also one that is revoked. */
  async get(id: string): Promise<(ApiKey & ShownLimits) | RevokedKey> {
    const row = await this.repository.find(id);
    if (row) return { ...toApiKey(row), lastUsedAt: (await this.lastUses.of([id])).get(id) ?? null };
    const revoked = await this.repository.findRevoked(id);
    if (!revoked) throw unknownKey();
    return toRevokedKey(revoked);
  }

  async revoke(id: string, actor: Actor): Promise<void> {
    if (!(await this.repository.delete(id, await this.get(id), actor))) throw unknownKey();
    this.authenticator.forgetKeys();
  }
}
