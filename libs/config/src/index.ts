export { type Environment, loadEnvironment, readTextFile } from './environment.js';
export { generateAdminKey, generateEncryptionKey, keepSecret } from './generated-secrets.js';
export { PACKAGE_ROOT, VERSION } from './package-info.js';
export { readSettings } from './read-settings.js';
export { Settings } from './settings.js';
export { SetupError } from './setup-error.js';
export { Variables } from './variables.js';
export { isLoopback, isSafeTransport } from './transport.js';
