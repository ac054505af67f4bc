// The names that a generated client gives its methods.
/** Where the path alone gives a name that nobody would choose. A published name must not change. */
const CHOSEN: Record<string, string> = {
  'get /v1/users/{userId}/token': 'getToken',
  'post /v1/users/{userId}/token/refresh': 'refreshToken',
  'post /v1/users/{userId}/service-tokens': 'getServiceToken',
  'get /v1/users/{userId}/instances/{serviceId}': 'listInstances',
  'put /v1/users/{userId}/connections/{provider}': 'importConnection',
  'delete /v1/users/{userId}/connections/{provider}': 'disconnect',
  'delete /v1/users/{userId}': 'eraseUser',
  'get /v1/providers/{provider}/token': 'getApplicationToken',
  'post /v1/providers/{provider}/token/refresh': 'refreshApplicationToken',
  'post /v1/device-flows': 'startDeviceFlow',
  'delete /v1/api-keys/{id}': 'revokeApiKey',
  'delete /v1/users/{userId}/keys/{id}': 'revokeUserKey',
  'put /v1/users/{userId}/stops/{service}': 'stopService',
  'delete /v1/users/{userId}/stops/{service}': 'resumeService',
  'post /v1/users/{userId}/page-links': 'createPageLink',
  'post /v1/users/{userId}/approvals/{id}': 'decideApproval',
  'get /auth/signin': 'signIn',
  'get /auth/signout': 'openSignOutLink',
  'post /auth/signout': 'signOut',
  'post /auth/disconnect': 'disconnectSession',
  'get /auth/connect/{linkId}': 'openConnectLink',
  'get /healthz': 'getHealth',
  'get /readyz': 'getReadiness',
};

export const singular = (word: string): string => word.replace(/ies$/, 'y').replace(/(?<![su])s$/, '');

function camelCase(words: string[]): string {
  return words.join('-').replace(/[^a-zA-Z0-9]+(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** Such as `listWebhooks`, `createWebhook`, `testWebhook` or `proxyGet`. */
export function operationIdOf(
  method: string,
  path: string,
  kind: { lists: boolean; creates: boolean },
): string {
  const chosen = CHOSEN[`${method} ${path}`];
  if (chosen) return chosen;
  if (path.endsWith('/{host}/{path}'))
    return camelCase([path.startsWith('/auth/') ? 'browser-proxy' : 'proxy', method]);
  const steps = path.split('/').filter((step) => step !== '' && step !== 'v1' && step !== 'auth');
  const words = steps.filter((step) => !step.startsWith('{'));
  const [owners, last] = [words.slice(0, -1).map(singular), words.at(-1) ?? 'home'];
  const named = steps.at(-1)?.startsWith('{') ? singular(last) : last;
  if (method === 'get') return camelCase([kind.lists ? 'list' : 'get', ...owners, named]);
  if (method === 'post')
    return camelCase(kind.creates ? ['create', ...owners, singular(last)] : [last, ...owners]);
  return camelCase([{ put: 'set', patch: 'update' }[method] ?? method, ...owners, named]);
}
