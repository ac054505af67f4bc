import { randomSecret } from '#keyring';
import {
  basicIsAmbiguous,
  type Client,
  documentClientOf,
  isForgotten,
  objectionToKey,
  type Provider,
  ProviderError,
  standingAtTokenEndpoint,
} from '#providers';
import type { Finding } from '../health/snapshot.js';

const PROXY_REMEDY = 'Correct HTTPS_PROXY or HTTP_PROXY, or list the host in NO_PROXY.';

function discoveryFault({ name, definition }: Provider, error: unknown): Finding {
  if (!(error instanceof ProviderError)) throw error;
  const { code, detail } = error.failure;
  const check = `discovery of ${name}`;
  if (code === 'proxy_refused') return { check, result: 'fail', detail, remedy: PROXY_REMEDY };
  if (code === 'invalid_metadata' && definition.fallbackEndpoints) {
    const remedy = "None, if OSC_ISSUER is right: OSC's fixed paths are used instead.";
    return { check, result: 'warn', detail, remedy };
  }
  const setting = definition.fallbackEndpoints ? 'OSC_ISSUER' : 'the issuer or resource in PROVIDERS_FILE';
  const remedy = `Check ${setting}, then DNS, the firewall and HTTPS_PROXY. If those are right, the provider is down.`;
  return { check, result: 'fail', detail, remedy };
}

async function checkDiscovery(provider: Provider, proxied: boolean): Promise<Finding> {
  const { tokenEndpoint } = await provider.metadata.discover();
  const configured = provider.definition.endpoints.tokenEndpoint !== undefined;
  // Nothing is discovered for it, so nothing else would show that the proxy bars the way.
  if (configured && proxied) await provider.reachTokenEndpoint();
  const how = configured ? `configured, and ${proxied ? 'can be reached' : 'was not called'}` : 'discovered';
  const detail = `The token endpoint ${tokenEndpoint} is ${how}.`;
  return { check: `discovery of ${provider.name}`, result: 'ok', detail };
}

/** Only where the two readings of Basic differ: otherwise there is no reason to send a made-up code. */
async function checkBasic(provider: Provider): Promise<Finding | undefined> {
  const client = await provider.configuredClient();
  if (!client || !basicIsAmbiguous(client)) return undefined;
  if ((await standingAtTokenEndpoint(provider, client)) !== 'refused') return undefined;
  const { name } = provider;
  const fault = { check: `client at ${name}`, result: 'fail' } as const;
  if (
    (await standingAtTokenEndpoint(provider, { ...client, authMethod: 'basic-unencoded' })) === 'accepted'
  ) {
    const remedy = `Set clientAuth: basic-unencoded for ${name} in PROVIDERS_FILE.`;
    return { ...fault, detail: 'The provider does not decode Basic credentials.', remedy };
  }
  const remedy = `Check clientId, clientSecret and clientAuth for ${name} in PROVIDERS_FILE.`;
  return { ...fault, detail: "The provider refuses the broker's client.", remedy };
}

async function checkRegistration({ name, metadata, definition }: Provider): Promise<Finding | undefined> {
  if (definition.clientId !== undefined || (await metadata.get()).registrationEndpoint) return undefined;
  return {
    check: `client at ${name}`,
    result: 'fail',
    detail: 'No client id is configured, and the provider has no registration endpoint.',
    remedy: `Register a client at the provider, and set clientId for ${name} in PROVIDERS_FILE.`,
  };
}

async function checkDocument(provider: Provider, client: Client): Promise<Finding> {
  const check = `client at ${provider.name}`;
  if (!(await isForgotten(provider, [client])))
    return {
      check,
      result: 'ok',
      detail: `The client id is ${client.id}, where the provider reads the redirect URI.`,
    };
  const detail = `The provider refuses the client ID metadata document ${client.id}.`;
  const remedy = `Start the broker, and let the provider reach that address. Or set clientId for ${provider.name} in PROVIDERS_FILE.`;
  return (await provider.metadata.get()).registrationEndpoint
    ? { check, result: 'warn', detail: `${detail} New flows use a dynamic client.`, remedy }
    : { check, result: 'fail', detail, remedy };
}

async function checkClient(provider: Provider): Promise<Finding | undefined> {
  return (await checkRegistration(provider)) ?? (await checkBasic(provider));
}

function checkRedirectUri({ name, redirectUri, definition }: Provider, detail: string): Finding {
  const check = `redirect URI for ${name}`;
  if (definition.preset !== 'spotify' || URL.parse(redirectUri)?.hostname !== 'localhost')
    return { check, result: 'ok', detail };
  const remedy = 'Put 127.0.0.1 in the place of localhost in PUBLIC_URL, and register that redirect URI.';
  return {
    check,
    result: 'warn',
    detail: `Spotify refuses ${redirectUri}, because it names localhost.`,
    remedy,
  };
}

/** A made-up key shows whether users will be told of a wrong one. */
async function checkVerifyUrl(provider: Provider): Promise<Finding> {
  const check = `API keys for ${provider.name}`;
  if (provider.definition.verifyUrl === undefined)
    return { check, result: 'ok', detail: 'There is no verifyUrl, so a key is kept without being tried.' };
  const objection = await objectionToKey(provider, randomSecret());
  if (objection?.kind === 'dead') return { check, result: 'ok', detail: 'verifyUrl refuses a made-up key.' };
  const remedy =
    objection?.code === 'proxy_refused'
      ? PROXY_REMEDY
      : `Set verifyUrl for ${provider.name} to an address that answers 401 to a wrong key.`;
  if (objection) return { check, result: 'fail', detail: objection.detail, remedy };
  return { check, result: 'warn', detail: 'verifyUrl accepts a made-up key.', remedy };
}

export async function checkProvider(template: Provider, proxied: boolean): Promise<Finding[]> {
  const { name, redirectUri, definition } = template;
  const needed = Object.keys(definition.params).filter(
    (param) => definition.params[param]?.default === undefined,
  );
  const unchecked = `It has a host per account, by ${needed.join(', ')}. \`providers try\` checks one of them.`;
  const provider = needed.length === 0 ? template.at() : undefined;
  if (template.takesKey)
    return [
      provider
        ? await checkVerifyUrl(provider)
        : { check: `API keys for ${name}`, result: 'ok', detail: unchecked },
    ];
  const asFinding = (error: unknown): Finding => discoveryFault(template, error);
  const discovery: Finding = provider
    ? await checkDiscovery(provider, proxied).catch(asFinding)
    : { check: `discovery of ${name}`, result: 'ok', detail: unchecked };
  const documented =
    provider && discovery.result === 'ok' && (await documentClientOf(provider).catch(() => undefined));
  if (documented) return [discovery, await checkDocument(provider, documented)];
  const fault =
    provider && discovery.result === 'ok' ? await checkClient(provider).catch(asFinding) : undefined;
  let detail = `${redirectUri} is registered dynamically at first use.`;
  if (definition.clientId) detail = `Register ${redirectUri} for the client ${definition.clientId}.`;
  else if (fault) detail = `Register ${redirectUri} for that client.`;
  return [discovery, ...(fault ? [fault] : []), checkRedirectUri(template, detail)];
}
