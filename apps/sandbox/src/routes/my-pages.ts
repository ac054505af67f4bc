import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import type { SandboxState } from '../state/state.js';
import { bodyOf, paramOf, patHandlers, type PlatformCall, type PlatformHandler } from './platform-call.js';

const pageSchema = z.object({
  name: z.string().regex(/^[a-z0-9-]{1,63}$/, 'must be 1 to 63 lowercase letters, digits and hyphens'),
});
const domainSchema = z.object({ domain: z.string().min(1).max(253) });
const loginSchema = z.object({ username: z.string().min(1), password: z.string().min(1) });
const filesSchema = z.object({
  files: z
    .array(z.union([z.string(), z.object({ path: z.string() }).transform(({ path }) => path)]))
    .default([]),
});

/** My Pages. Only the records are kept: nothing answers at a page's address, or takes its files. */
export function addMyPageRoutes(app: FastifyInstance, state: SandboxState): void {
  const withPat = patHandlers(state);
  const setting = (field: string, valueOf: (call: PlatformCall) => unknown): PlatformHandler =>
    withPat((call) => Object.assign(pageInPath(call), { [field]: valueOf(call) }));

  app.post('/mypages', withPat(create));
  app.get('/mypages/:id', withPat(pageInPath));
  app.delete(
    '/mypages/:id',
    withPat((call) => call.workspace.pages.remove(paramOf(call, 'id'))),
  );
  app.post('/mypages/:id/upload-urls', withPat(uploadUrls));
  app.post(
    '/mypages/:id/domain',
    setting('customDomain', (call) => bodyOf(call, domainSchema).domain),
  );
  app.delete(
    '/mypages/:id/domain',
    setting('customDomain', () => undefined),
  );
  app.put(
    '/mypages/:id/auth',
    setting('authEnabled', (call) => Boolean(bodyOf(call, loginSchema))),
  );
  app.delete(
    '/mypages/:id/auth',
    setting('authEnabled', () => false),
  );
}

function pageInPath(call: PlatformCall): Record<string, unknown> {
  return call.workspace.pages.get(paramOf(call, 'id'));
}

function create(call: PlatformCall): object {
  const { name } = bodyOf(call, pageSchema);
  const url = `https://${name}.pages.sandbox.osaas.io`;
  return call.workspace.pages.add(name, { id: name, name, url, status: 'live', authEnabled: false });
}

function uploadUrls(call: PlatformCall): object {
  const base = String(pageInPath(call).url);
  return {
    urls: bodyOf(call, filesSchema).files.map((path) => ({
      path,
      url: `${base}/${encodeURIComponent(path)}?upload`,
    })),
  };
}
