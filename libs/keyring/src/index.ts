export { Keyring, unlessUnreadable, UnreadableError } from './keyring.js';
export { SealedColumn } from './sealed-column.js';
export { hashSecret, randomSecret, secretsMatch } from './secrets.js';
