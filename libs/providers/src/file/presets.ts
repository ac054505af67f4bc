import type { ProviderEntry } from './schema.js';

/** A provider's entry, written once for everyone. `{domain}` and `{server}` are filled in from the operator's. */
export type Preset = Omit<ProviderEntry, 'preset'> & {
  /** An `iss` to accept in callbacks, for a server that has no discovery to say so. */
  callbackIssuer?: string;
};

export const PRESETS = {
  github: {
    displayName: 'GitHub',
    authorizationEndpoint: 'https://github.com/login/oauth/authorize',
    tokenEndpoint: 'https://github.com/login/oauth/access_token',
    deviceAuthorizationEndpoint: 'https://github.com/login/device/code',
    revocationEndpoint: 'https://api.github.com/applications/{clientId}/token',
    revocationRequest: 'delete-access-token',
    callbackIssuer: 'https://github.com/login/oauth',
    clientAuth: 'body',
    clientCredentials: false,
    tokenLifetimeSeconds: 'never',
    deadGrantErrors: ['bad_refresh_token', 'bad_verification_code', 'invalid_grant'],
    clientErrors: ['incorrect_client_credentials', 'invalid_client'],
    apiOrigins: ['https://api.github.com', 'https://uploads.github.com'],
  },
  google: {
    displayName: 'Google',
    authorizationEndpoint: 'https://accounts.google.com/o/oauth2/v2/auth',
    tokenEndpoint: 'https://oauth2.googleapis.com/token',
    deviceAuthorizationEndpoint: 'https://oauth2.googleapis.com/device/code',
    revocationEndpoint: 'https://oauth2.googleapis.com/revoke',
    // Revoking one token ends all of the account's grants to this client, other connections' included.
    revokeOnDisconnect: false,
    clientAuth: 'body',
    clientCredentials: false,
    authorizeParams: { access_type: 'offline', prompt: 'consent' },
    apiOrigins: ['https://*.googleapis.com'],
  },
  linear: {
    displayName: 'Linear',
    authorizationEndpoint: 'https://linear.app/oauth/authorize',
    tokenEndpoint: 'https://api.linear.app/oauth/token',
    revocationEndpoint: 'https://api.linear.app/oauth/revoke',
    clientAuth: 'body',
    scopeSeparator: ',',
    tokenLifetimeSeconds: 86_400,
    apiOrigins: ['https://api.linear.app'],
  },
  auth0: {
    displayName: 'Auth0',
    authorizationEndpoint: 'https://{domain}/authorize',
    tokenEndpoint: 'https://{domain}/oauth/token',
    deviceAuthorizationEndpoint: 'https://{domain}/oauth/device/code',
    revocationEndpoint: 'https://{domain}/oauth/revoke',
    clientAuth: 'body',
    requiredScopes: ['offline_access'],
    apiOrigins: ['https://{domain}'],
  },
  okta: {
    displayName: 'Okta',
    authorizationEndpoint: 'https://{domain}/oauth2{server}/v1/authorize',
    tokenEndpoint: 'https://{domain}/oauth2{server}/v1/token',
    deviceAuthorizationEndpoint: 'https://{domain}/oauth2{server}/v1/device/authorize',
    revocationEndpoint: 'https://{domain}/oauth2{server}/v1/revoke',
    clientAuth: 'basic',
    requiredScopes: ['offline_access'],
    apiOrigins: ['https://{domain}'],
  },
  orshot: {
    displayName: 'Orshot',
    authorizationEndpoint: 'https://orshot.com/oauth/authorize',
    tokenEndpoint: 'https://api.orshot.com/v1/oauth/token',
    deviceAuthorizationEndpoint: 'https://api.orshot.com/v1/oauth/device/code',
    clientAuth: 'body',
    clientCredentials: false,
    tokenRequestFormat: 'json',
    requiredScopes: ['offline_access'],
    tokenLifetimeSeconds: 900,
    refreshTokenSeconds: 30 * 86_400,
    metadataFields: ['user_id', 'workspace_ids'],
    apiOrigins: ['https://api.orshot.com'],
  },
  scaffald: {
    displayName: 'Scaffald',
    authorizationEndpoint: 'https://app.scaffald.com/oauth/authorize',
    tokenEndpoint: 'https://api.scaffald.com/oauth/token',
    revocationEndpoint: 'https://api.scaffald.com/oauth/revoke',
    clientAuth: 'body',
    refreshTokenSeconds: 30 * 86_400,
    apiOrigins: ['https://api.scaffald.com'],
  },
} satisfies Record<string, Preset>;
