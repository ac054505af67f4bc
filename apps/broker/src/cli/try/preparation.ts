// The steps before the browser is needed.
import { type Client, OSC, ProviderError } from '#providers';
import { printError } from '../output.js';
import { compareDiscovery } from './osc-checks.js';
import { OUTAGE_REMEDY } from './remedies.js';
import type { Trial } from './trial.js';

export async function discover(trial: Trial): Promise<boolean> {
  const { provider, report } = trial;
  const { definition, metadata } = provider;
  try {
    const found = await metadata.discover();
    const how = definition.endpoints.tokenEndpoint === undefined ? 'discovered' : 'configured';
    // A query may hold a key.
    const address = found.tokenEndpoint?.split('?')[0];
    report.pass('discovery', `The token endpoint ${address} is ${how}.`);
    if (provider.name === OSC) compareDiscovery(trial, found);
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    const { failure } = error;
    const answered = failure.code === 'invalid_metadata';
    if (!answered || !definition.fallbackEndpoints) {
      const fields = provider.name === OSC ? 'OSC_ISSUER' : 'issuer or resource';
      const rest = answered
        ? 'Without discovery, set authorizationEndpoint and tokenEndpoint.'
        : OUTAGE_REMEDY;
      report.fail('discovery', failure, `Check ${fields}. ${rest}`);
      return false;
    }
    report.warn('discovery', failure, "None, if OSC_ISSUER is right: OSC's fixed paths are used instead.");
  }
  try {
    await provider.endpoint('authorizationEndpoint');
    return true;
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    report.fail(
      'discovery',
      error.failure,
      'This command needs a consent page: check authorizationEndpoint.',
    );
    return false;
  }
}

export async function findClient({ provider, report, secrets }: Trial): Promise<Client | undefined> {
  const configured = await provider.configuredClient();
  if (configured) {
    const how = `clientAuth is ${configured.authMethod}`;
    report.pass('client', `It is configured, and ${how}. The redirect URI is ${provider.redirectUri}.`);
    return configured;
  }
  const setting = provider.name === OSC ? 'OSC_CLIENT_ID' : 'clientId';
  printError(`No ${setting} is set, so this trial needs to register a dynamic client at the provider.`);
  try {
    const { client } = await provider.register();
    secrets.add(client.secret);
    report.pass(
      'client',
      `A dynamic client ${client.secret ? 'with' : 'without'} a secret was registered for ${provider.redirectUri}. ` +
        'It is held in memory only. The provider keeps its record of it.',
    );
    return client;
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    const remedy = `Register a client for ${provider.redirectUri} at the provider, and set ${setting}.`;
    report.fail('client', error.failure, remedy);
    return undefined;
  }
}
