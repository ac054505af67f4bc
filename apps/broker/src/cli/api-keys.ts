import { NewApiKey } from '../callers/api-keys/api-keys.dto.js';
import { ApiKeysService } from '../callers/api-keys/api-keys.service.js';
import { validated } from '../server/http/input.pipe.js';
import { IdParams, PageQuery } from '../server/http/paging.js';
import { nextPageNote, type OutputOptions, print, table } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

export function createKey(name: string, { json, ...fields }: OutputOptions): Promise<void> {
  const request = validated(NewApiKey, { name, ...fields });
  return withServices(async (app) => {
    const created = await app.get(ApiKeysService).create(request, CLI_ACTOR);
    print({ json }, created, created.key, `Created key ${created.id}. It is shown this once:`);
  });
}

export function listKeys({ json, ...paging }: OutputOptions): Promise<void> {
  const query = validated(PageQuery, paging);
  return withServices(async (app) => {
    const page = await app.get(ApiKeysService).list(query);
    const rows = page.items.map((key) => [
      key.id,
      key.name,
      key.scopes,
      key.providers,
      key.oscServices,
      key.createdAt,
      key.expiresAt,
      key.proxyRules?.join('; ') ?? null,
      key.rateLimit,
      key.lastUsedAt,
    ]);
    print(
      { json },
      page,
      table([
        [
          'ID',
          'NAME',
          'SCOPES',
          'PROVIDERS',
          'OSC SERVICES',
          'CREATED',
          'EXPIRES',
          'PROXY RULES',
          'RATE LIMIT',
          'LAST USED',
        ],
        ...rows,
      ]),
      nextPageNote(page),
    );
  });
}

export function revokeKey(id: string, options: OutputOptions): Promise<void> {
  validated(IdParams, { id });
  return withServices(async (app) => {
    await app.get(ApiKeysService).revoke(id, CLI_ACTOR);
    print(options, { id, revoked: true }, `Revoked key ${id}.`);
  });
}
