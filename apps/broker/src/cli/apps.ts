import { App, AppChanges, AppParams, NewApp } from '../callers/apps/apps.dto.js';
import { AppsService } from '../callers/apps/apps.service.js';
import { validated } from '../server/http/input.pipe.js';
import { PageQuery } from '../server/http/paging.js';
import { tableOf } from './callers/columns.js';
import { nextPageNote, type OutputOptions, print } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

function describe(apps: App[]): string {
  return tableOf(apps, [
    ['NAME', (app) => app.name],
    ['DISPLAY NAME', (app) => app.displayName],
    ['RETURN ORIGINS', (app) => app.returnOrigins],
    ['ACCOUNT URL', (app) => app.accountUrl],
    ['CREATED', (app) => app.createdAt],
  ]);
}

export function createApp(name: string, { json, ...fields }: OutputOptions): Promise<void> {
  const asked = validated(NewApp, { name, ...fields });
  return withServices(async (services) => {
    const app = await services.get(AppsService).create(asked, CLI_ACTOR);
    print({ json }, app, describe([app]));
  });
}

export function updateApp(name: string, { json, ...fields }: OutputOptions): Promise<void> {
  validated(AppParams, { name });
  const given = Object.entries<unknown>(fields).map(([field, value]) => [field, value === '' ? null : value]);
  const changes = validated(AppChanges, Object.fromEntries(given));
  return withServices(async (services) => {
    const app = await services.get(AppsService).update(name, changes, CLI_ACTOR);
    print({ json }, app, describe([app]));
  });
}

export function listApps({ json, ...paging }: OutputOptions): Promise<void> {
  const query = validated(PageQuery, paging);
  return withServices(async (services) => {
    const page = await services.get(AppsService).list(query);
    print({ json }, page, describe(page.items), nextPageNote(page));
  });
}

export function deleteApp(name: string, options: OutputOptions): Promise<void> {
  validated(AppParams, { name });
  return withServices(async (services) => {
    await services.get(AppsService).delete(name, CLI_ACTOR);
    print(options, { name, deleted: true }, `Deleted ${name}. The name cannot be used again.`);
  });
}
