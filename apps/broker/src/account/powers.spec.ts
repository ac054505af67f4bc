import { permissionsOf } from '../callers/permissions/permissions.js';
import { powersInWords } from './powers.js';

const wordsAt = (provider, key) =>
  powersInWords(permissionsOf({ scopes: ['proxy'], ...key }), { provider, providerName: 'GitHub' }).join(' ');

test("OSC's limits are not said to hold at another provider", () => {
  const key = { oscServices: ['minio-minio'], instancePrefix: 'a', needsApproval: ['instance.delete'] };
  expect(wordsAt('github', key)).toBe('It can do whatever you allowed at GitHub.');
  expect(wordsAt('osc', key)).toMatch(/within limits.*minio-minio.*“a”.*delete instances/);
  expect(wordsAt('github', { needsApproval: ['instance.delete', 'DELETE api.github.com/**'] })).toContain(
    'before it can send requests that match DELETE',
  );
});

test("the gateway's profiles are not said to limit a key that has the whole proxy", () => {
  const mcpProfiles = ['reading'];
  expect(wordsAt('github', { scopes: ['proxy', 'mcp'], mcpProfiles })).not.toMatch(/limits|only/);
  expect(wordsAt('github', { scopes: ['mcp'], mcpProfiles })).toContain('only the tools of reading');
});

test('rules are not said to bound a service token', () => {
  const key = { scopes: ['proxy', 'service-tokens:read'], proxyRules: ['GET *.svc.prod.osaas.io/**'] };
  expect(wordsAt('osc', key)).toMatch(/only requests that match .* token .*, past those rules\.$/);
});

test('a key with oscServices is not said to deploy apps', () => {
  const scopes = ['proxy', 'proxy:apps'];
  expect(wordsAt('osc', { scopes })).toContain('deploy apps');
  expect(wordsAt('osc', { scopes, oscServices: ['minio-minio'] })).not.toContain('deploy apps');
});
