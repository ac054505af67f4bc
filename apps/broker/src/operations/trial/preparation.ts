// The steps before the browser is needed.
import {
  type Client,
  documentClientOf,
  mustRegisterInstead,
  orProviderError,
  OSC,
  ProviderError,
} from '#providers';
import { compareDiscovery } from './osc-checks.js';
import { OUTAGE_REMEDY } from './remedies.js';
import type { Trial } from './trial.js';

export async function discover(trial: Trial): Promise<true | void> {
  const { provider, report } = trial;
  const { definition, metadata } = provider;
  const found = await orProviderError(metadata.discover());
  if (found instanceof ProviderError) {
    const { failure } = found;
    const answered = failure.code === 'invalid_metadata';
    if (!answered || !definition.fallbackEndpoints) {
      const fields = provider.name === OSC ? 'OSC_ISSUER' : 'issuer or resource';
      const rest = answered
        ? 'Without discovery, set authorizationEndpoint and tokenEndpoint.'
        : OUTAGE_REMEDY;
      return report.fail('discovery', failure, `Check ${fields}. ${rest}`);
    }
    report.warn('discovery', failure, "None, if OSC_ISSUER is right: OSC's fixed paths are used instead.");
  } else {
    const how = definition.endpoints.tokenEndpoint === undefined ? 'discovered' : 'configured';
    // A query may hold a key.
    const address = found.tokenEndpoint?.split('?')[0];
    report.pass('discovery', `The token endpoint ${address} is ${how}.`);
    if (provider.name === OSC) compareDiscovery(trial, found);
  }
  const page = await orProviderError(provider.endpoint('authorizationEndpoint'));
  if (!(page instanceof ProviderError)) return true;
  report.fail('discovery', page.failure, 'This command needs a consent page: check authorizationEndpoint.');
}

export async function findClient({ provider, report, redactor, terminal }: Trial): Promise<Client | void> {
  const configured = await provider.configuredClient();
  if (configured) {
    const how = `clientAuth is ${configured.authMethod}`;
    report.pass('client', `It is configured, and ${how}. The redirect URI is ${provider.redirectUri}.`);
    return configured;
  }
  const documented = await documentClientOf(provider);
  if (documented && !(await mustRegisterInstead(provider, documented))) {
    report.pass('client', `Its id is ${documented.id}, which the running broker has to serve.`);
    return documented;
  }
  const setting = provider.name === OSC ? 'OSC_CLIENT_ID' : 'clientId';
  terminal.say(`No ${setting} is set, so this trial needs to register a dynamic client at the provider.`);
  const registration = await orProviderError(provider.register());
  if (registration instanceof ProviderError) {
    const remedy = `Register a client for ${provider.redirectUri} at the provider, and set ${setting}.`;
    return report.fail('client', registration.failure, remedy);
  }
  const { client } = registration;
  redactor.add(client.secret);
  report.pass(
    'client',
    `A dynamic client ${client.secret ? 'with' : 'without'} a secret was registered for ${provider.redirectUri}. ` +
      'It is held in memory only. The provider keeps its record of it.',
  );
  return client;
}
