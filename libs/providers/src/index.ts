export { fixedOrigins, hasOriginsPerAccount, originsOf } from './api-origins.js';
export { claimsOf } from './claims.js';
export {
  clientDocumentOf,
  documentClientOf,
  isDocumentClient,
  mustRegisterInstead,
} from './client-document.js';
export { isForgotten, standingAtTokenEndpoint } from './client-probe.js';
export { basicIsAmbiguous } from './client-request.js';
export {
  type AuthMethod,
  type Client,
  ENDPOINT_NAMES,
  type Endpoints,
  type Params,
  type ProviderDefinition,
} from './definition.js';
export type { DeviceAuthorization } from './device.js';
export { type HostTemplate, hostTemplates } from './host-patterns.js';
export { loadDefinitions } from './load-definitions.js';
export { type RevocableTokens, revokesByAccessToken } from './revocation.js';
export { blamesClient, type Failure, orProviderError, ProviderError } from './failure.js';
export { Http, type HttpReply, type HttpRequest, refusedTunnelStatus } from './http.js';
export type { IssuerPins } from './resource-discovery.js';
export { OSC, readPatIdentity } from './osc.js';
export { ParamsError } from './params.js';
export { cleanKey, KEY_CLIENT, MAX_KEY_LENGTH, objectionToKey, tokensOfKey } from './pasted-key.js';
export { type Capabilities, Provider, type TokenStanding } from './provider.js';
export type { Registration } from './registration.js';
export { printable, quote } from './quote.js';
export { type IssuedTokens, readTokenReply, type TokenOutcome } from './token-reply.js';
export { gitHeaders, tokenHeaders } from './token-headers.js';
export { jwtTimes, secondsLeft } from './lifetime.js';
export { type Fields, fieldsOf, retryAfterMs } from './reply.js';
export { credentialsIn, valueAt } from './kept-fields.js';
export { askableScopes } from './refresh-request.js';
