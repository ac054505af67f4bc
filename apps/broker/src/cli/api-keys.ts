import { NewApiKey } from '../callers/api-keys/api-keys.dto.js';
import { ApiKeysService } from '../callers/api-keys/api-keys.service.js';
import { AppPageQuery } from '../server/apps/known-apps.js';
import { validated } from '../server/http/input.pipe.js';
import { laterColumnsOf, LIMIT_COLUMNS, tableOf } from './callers/columns.js';
import { nextPageNote, type OutputOptions, print } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

export function createKey(name: string, { json, ...fields }: OutputOptions): Promise<void> {
  const request = validated(NewApiKey, { name, ...fields });
  return withServices(async (app) => {
    const created = await app.get(ApiKeysService).create(request, CLI_ACTOR);
    print({ json }, created, created.key, `Created key ${created.id}. It is shown this once:`);
  });
}

export function listKeys({ json, ...paging }: OutputOptions): Promise<void> {
  const query = validated(AppPageQuery, paging);
  return withServices(async (app) => {
    const page = await app.get(ApiKeysService).list(query);
    const text = tableOf(page.items, [
      ['ID', (key) => key.id],
      ['NAME', (key) => key.name],
      ['SCOPES', (key) => key.scopes],
      // Scripts count on the first columns staying where they are.
      ...LIMIT_COLUMNS.slice(0, 2),
      ['CREATED', (key) => key.createdAt],
      ['EXPIRES', (key) => key.expiresAt],
      ...LIMIT_COLUMNS.slice(2, 4),
      ['LAST USED', (key) => key.lastUsedAt],
      ...laterColumnsOf(page.items),
    ]);
    print({ json }, page, text, nextPageNote(page));
  });
}

export function revokeKey(idOrName: string, options: OutputOptions): Promise<void> {
  return withServices(async (app) => {
    const keys = app.get(ApiKeysService);
    const id = await keys.idOf(idOrName);
    await keys.revoke(id, CLI_ACTOR);
    print(options, { id, revoked: true }, `Revoked key ${id}.`);
  });
}
