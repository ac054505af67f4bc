export { databaseUrl, decodedOrLiteral } from './database-url.js';
export { type Environment, loadEnvironment, readTextFile } from './environment.js';
export { generateAdminKey, generateEncryptionKey, keepSecret } from './generated-secrets.js';
export { homePath } from './home-path.js';
export { parseNoProxy } from './no-proxy.js';
export { PACKAGE_ROOT, VERSION } from './package-info.js';
export { isQuoted } from './quotes.js';
export {
  loadCommandEnvironment,
  loadSettings,
  readSettings,
  readSettingsWithoutStorage,
  readStorageSettings,
  type StorageSettings,
} from './read-settings.js';
export { Settings } from './settings.js';
export { SetupError } from './setup-error.js';
export { Variables } from './variables.js';
export { isLoopback, isSafeTransport, plainWebUrl } from './transport.js';
