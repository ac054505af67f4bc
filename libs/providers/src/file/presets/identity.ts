// Sign-in services and the platforms behind them.
import { CLIENT_ERRORS, DAY, type Preset } from './preset.js';

export const IDENTITY = {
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
    scopes: ['openid'],
    authorizeParams: { access_type: 'offline', prompt: 'consent' },
    apiOrigins: [
      'https://*.googleapis.com',
      'https://*.eu.rep.googleapis.com',
      'https://*.us.rep.googleapis.com',
      'https://lh3.googleusercontent.com',
      'https://docs.google.com/feeds/download',
      'https://docs.google.com/spreadsheets/export',
    ],
    refusedPaths: [
      '/o/oauth2',
      '/oauth2/*/token',
      '/v1/token',
      '/v1beta/token',
      '/v1/oauthtoken',
      '/v1/introspect',
    ],
  },
  microsoft: {
    displayName: 'Microsoft',
    authorizationEndpoint: 'https://login.microsoftonline.com/{tenant}/oauth2/v2.0/authorize',
    tokenEndpoint: 'https://login.microsoftonline.com/{tenant}/oauth2/v2.0/token',
    deviceAuthorizationEndpoint: 'https://login.microsoftonline.com/{tenant}/oauth2/v2.0/devicecode',
    // A tenant is named by its id or by one of its domains.
    params: { tenant: { default: 'common', pattern: '[A-Za-z0-9.-]+' } },
    clientAuth: 'body',
    scopes: ['User.Read'],
    requiredScopes: ['offline_access'],
    scopeOnRefresh: true,
    // Entra counts the device flow as a public client's, and refuses a secret for it: AADSTS700025.
    publicDeviceClient: true,
    refreshTokenSeconds: 90 * DAY,
    deadGrantErrors: ['invalid_grant', 'interaction_required'],
    apiOrigins: ['https://graph.microsoft.com'],
  },
  auth0: {
    displayName: 'Auth0',
    authorizationEndpoint: 'https://{domain}/authorize',
    tokenEndpoint: 'https://{domain}/oauth/token',
    deviceAuthorizationEndpoint: 'https://{domain}/oauth/device/code',
    revocationEndpoint: 'https://{domain}/oauth/revoke',
    clientAuth: 'body',
    requiredScopes: ['offline_access'],
    // With 403, access_denied is the user's or a rule's refusal.
    clientErrors: [...CLIENT_ERRORS, '401 access_denied'],
    apiOrigins: ['https://{domain}'],
    refusedPaths: [
      '/oauth',
      '/oidc/register',
      '/bc-authorize',
      '/co/authenticate',
      '/delegation',
      '/passwordless',
    ],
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
    // The org's own authorization server, and each custom one.
    refusedPaths: ['authorize', 'bc', 'device', 'introspect', 'par', 'revoke', 'token'].flatMap((name) => [
      `/oauth2/v1/${name}`,
      `/oauth2/*/v1/${name}`,
    ]),
  },
} satisfies Record<string, Preset>;
