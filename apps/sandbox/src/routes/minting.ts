import type { FastifyInstance } from 'fastify';
import { instanceHostOf } from '../state/catalog.js';
import type { SandboxState } from '../state/state.js';
import { patHandlers, type PlatformCall, serviceInPath } from './platform-call.js';

const NINETY_DAYS_SECONDS = 90 * 86_400;

export function lastingPat(state: SandboxState, { token }: PlatformCall): string {
  return state.accessTokens.issuePersonal(token, NINETY_DAYS_SECONDS).value;
}

/** The routes by which a PAT yields another credential. Their real shapes are unknown, but the tokens work. */
export function addMintingRoutes(app: FastifyInstance, state: SandboxState): void {
  const withPat = patHandlers(state);
  const pat = withPat((call) => ({ token: lastingPat(state, call) }));
  const delegation = withPat((call) => {
    const service = serviceInPath(call);
    const { value } = state.accessTokens.issueForService(call.token, service.id);
    return { url: `https://${instanceHostOf(service, call.token.workspace, 'welcome')}/?token=${value}` };
  });
  const stores = withPat((call) => [{ name: 'settings', apiKey: lastingPat(state, call) }]);

  app.post('/api/user/tokens', pat);
  app.post('/runner-token/refresh', pat);
  app.route({ method: ['GET', 'POST'], url: '/delegate/:serviceId', handler: delegation });
  app.route({ method: ['GET', 'POST'], url: '/parameter-stores', handler: stores });
}
