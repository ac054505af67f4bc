export const DISCOVERY_PATH = '/.well-known/oauth-authorization-server';
export const AUTHORIZE_PATH = '/api/connect/authorize';
export const TOKEN_PATH = '/api/connect/token';
export const REGISTER_PATH = '/api/connect/register';
