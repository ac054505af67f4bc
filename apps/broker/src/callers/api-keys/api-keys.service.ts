import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Rows } from '#database';
import { hashSecret, randomSecret } from '#keyring';
import type { Actor } from '../../events/event.js';
import { BY_ID, type Page, type PageQuery, paginate } from '../../server/http/paging.js';
import { Problem } from '../../server/http/problem.js';
import type { ApiKey, CreatedApiKey, NewApiKey } from './api-keys.dto.js';
import { ApiKeysRepository } from './api-keys.repository.js';
import { inheritLimits, type OwnLimits } from './inherited-limits.js';
import { Authenticator, KEY_PREFIX } from '../authenticator.js';
import { faultInPowers } from '../caller.js';
import { LastUses } from '../last-uses.js';

function toApiKey(row: Rows.ApiKey): ApiKey {
  return {
    id: row.id,
    name: row.name,
    scopes: row.scopes,
    providers: row.providers.length > 0 ? row.providers : null,
    oscServices: row.oscServices.length > 0 ? row.oscServices : null,
    proxyRules: row.proxyRules.length > 0 ? row.proxyRules : null,
    rateLimit: row.rateLimit,
    expiresAt: row.expiresAt,
    createdAt: row.createdAt,
    lastUsedAt: null,
  };
}

@Injectable()
export class ApiKeysService {
  constructor(
    private readonly repository: ApiKeysRepository,
    private readonly authenticator: Authenticator,
    private readonly lastUses: LastUses,
  ) {}

  async create(
    { name, scopes, providers = [], oscServices = [], proxyRules = [], rateLimit, expiresAt }: NewApiKey,
    actor: Actor & OwnLimits,
    id: string = randomUUID(),
  ): Promise<CreatedApiKey> {
    if (expiresAt && expiresAt.getTime() <= Date.now()) {
      throw new Problem('invalid_request', 'expiresAt must be in the future.');
    }
    const fault = faultInPowers({ scopes, providers, oscServices, proxyRules });
    if (fault) throw new Problem('invalid_request', fault);
    const key = KEY_PREFIX + randomSecret();
    const data = {
      name,
      scopes: [...new Set(scopes)],
      providers,
      oscServices,
      proxyRules,
      ...inheritLimits(actor, { rateLimit, expiresAt }),
    };
    const row = await this.repository.create({ ...data, id, keyHash: hashSecret(key) }, actor);
    return { ...toApiKey(row), key };
  }

  async list(query: PageQuery): Promise<Page<ApiKey>> {
    const page = await paginate(
      query,
      BY_ID,
      (take, after) => this.repository.list(take, after?.[0]),
      toApiKey,
    );
    const uses = await this.lastUses.of(page.items.map(({ id }) => id));
    return { ...page, items: page.items.map((key) => ({ ...key, lastUsedAt: uses.get(key.id) ?? null })) };
  }

  wasIssued(id: string): Promise<boolean> {
    return this.repository.wasIssued(id);
  }

  async revoke(id: string, actor: Actor): Promise<void> {
    if (!(await this.repository.delete(id, actor))) throw new Problem('not_found', 'No API key has this id.');
    this.authenticator.forgetKeys();
  }
}
