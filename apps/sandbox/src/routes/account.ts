import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { apiUrlOf, requireService } from '../state/catalog.js';
import type { SandboxState } from '../state/state.js';
import { bodyOf, patHandlers, type PlatformCall, serviceInPath } from './platform-call.js';

const subscribeSchema = z.object({ services: z.array(z.string()).min(1) });
const serviceTokenSchema = z.object({ serviceId: z.string() });

/** OSC's guide names the route, and nothing tells its shape. */
const DEPLOYMENTS = [{ id: 'starter', name: 'Starter solution', status: 'deployed' }];

/** Subscriptions, service tokens and the bill. */
export function addAccountRoutes(app: FastifyInstance, state: SandboxState): void {
  const withPat = patHandlers(state);
  const balance = ({ workspace }: PlatformCall): object => ({
    [state.settings.behaviour === 'guide' ? 'tokens' : 'remainingTokens']: Number(
      workspace.tokens.toFixed(6),
    ),
  });
  const serviceToken = (call: PlatformCall): object => issueServiceToken(state, call);
  const plan = ({ workspace }: PlatformCall): object => ({ name: workspace.plan });
  const deployments = (): object[] => DEPLOYMENTS;
  const nodes = (): object[] => [];

  app.get('/mysubscriptions', withPat(listSubscriptions));
  app.post('/mysubscriptions', withPat(subscribe));
  app.delete('/mysubscriptions/:serviceId', withPat(unsubscribe));
  app.post('/servicetoken', withPat(serviceToken));
  app.get('/mytokencount', withPat(balance));
  app.get('/mytenantplan', withPat(plan));
  app.get('/terraform/mydeployments', withPat(deployments));
  app.get('/mynodes', withPat(nodes));
}

function listSubscriptions({ workspace }: PlatformCall): object[] {
  return workspace.subscribedServices().map((service) => ({
    serviceId: service.id,
    apiUrl: apiUrlOf(service),
    serviceType: service.type,
    serviceInstanceOptions: service.options,
  }));
}

function subscribe(call: PlatformCall): object[] {
  for (const service of bodyOf(call, subscribeSchema).services.map(requireService))
    call.workspace.subscribe(service);
  return listSubscriptions(call);
}

function unsubscribe(call: PlatformCall): object[] {
  call.workspace.unsubscribe(serviceInPath(call));
  return listSubscriptions(call);
}

function issueServiceToken(state: SandboxState, call: PlatformCall): object {
  const { serviceId } = bodyOf(call, serviceTokenSchema);
  call.workspace.instancesOf(requireService(serviceId));
  const issued = state.accessTokens.issueForService(call.token, serviceId);
  state.counters.count('serviceTokensIssued');
  // Rounded down, so that a caller who trusts `expiry` never holds a dead token.
  return { serviceId, token: issued.value, expiry: Math.floor(issued.expiresAtMs / 1000) };
}
