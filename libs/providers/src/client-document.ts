// A client ID metadata document: the client's id is an address at the broker, where the server reads what it would
// otherwise be told in a registration.
import { isForgotten } from './client-probe.js';
import type { Client } from './definition.js';
import type { Provider } from './provider.js';
import { clientMetadata } from './registration.js';

/** Beside the redirect URI. Only MCP servers get one, and the id must be HTTPS. */
function documentUrlOf({ name, redirectUri, definition }: Provider): string | undefined {
  if (definition.resource === undefined || !redirectUri.startsWith('https:')) return undefined;
  return new URL(`../clients/${name}`, redirectUri).href;
}

/** Also under an earlier PUBLIC_URL: a grant is bound to the client that it was issued to. */
export function isDocumentClient({ name }: Provider, clientId: string): boolean {
  return clientId.startsWith('https://') && clientId.endsWith(`/auth/clients/${name}`);
}

/** It is served whichever client new flows use, since earlier grants may need it. */
export async function clientDocumentOf(provider: Provider): Promise<object | undefined> {
  const id = documentUrlOf(provider);
  if (id === undefined) return undefined;
  const metadata = await provider.metadata.get().catch(() => ({}));
  return {
    client_id: id,
    ...clientMetadata(provider.redirectUri, metadata),
    token_endpoint_auth_method: 'none',
  };
}

/** The client for new flows, if the server says that it reads documents and the entry names no other way. */
export async function documentClientOf(provider: Provider): Promise<Client | undefined> {
  const { clientId, endpoints } = provider.definition;
  const id = documentUrlOf(provider);
  if (id === undefined || (clientId ?? endpoints.registrationEndpoint) !== undefined) return undefined;
  const { takesClientDocuments, authMethods } = await provider.metadata.get();
  // A server that lists no public clients may still take a document, and may have no other way in.
  const secretsOnly = authMethods?.includes('none') === false && canRegister(provider);
  return takesClientDocuments && !secretsOnly ? { id, authMethod: 'none' } : undefined;
}

/** A server cannot read the document of a broker on a private network, and may accept only some clients' at all. */
export async function mustRegisterInstead(provider: Provider, documentClient: Client): Promise<boolean> {
  return canRegister(provider) && isForgotten(provider, [documentClient]);
}

function canRegister({ metadata }: Provider): boolean {
  return metadata.peek().registrationEndpoint !== undefined;
}
