export type { AuthMethod, Client, ProviderDefinition } from './definition.js';
export { type Failure, ProviderError } from './failure.js';
export { Http, type HttpReply } from './http.js';
export { OSC, oscDefinition, type PatIdentity, readPatIdentity } from './osc.js';
export { Provider } from './provider.js';
export type { Registration } from './registration.js';
export { printable } from './reply.js';
export type { IssuedTokens, TokenOutcome } from './token-reply.js';
export { jwtTimes } from './token-reply.js';
