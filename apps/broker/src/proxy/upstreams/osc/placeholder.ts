/** In every stand-in for a token: the broker's for a service token, and the client's or `run`'s for a PAT. */
export const PLACEHOLDER = 'osc-broker-placeholder';
