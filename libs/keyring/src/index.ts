export { KEY_ID_BYTES, KEY_ID_OFFSET, Keyring, UnreadableError } from './keyring.js';
export { SealedColumn } from './sealed-column.js';
export { hashSecret, randomSecret, secretsMatch } from './secrets.js';
