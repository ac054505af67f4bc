import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomBytes,
} from 'node:crypto';

// A sealed value is: format (1 byte), key id (4), nonce (12), ciphertext, tag (16).
const FORMAT = 1;
export const KEY_ID_OFFSET = 1;
export const KEY_ID_BYTES = 4;
const NONCE_OFFSET = KEY_ID_OFFSET + KEY_ID_BYTES;
const NONCE_BYTES = 12;
const HEADER_BYTES = NONCE_OFFSET + NONCE_BYTES;
const TAG_BYTES = 16;
const GCM = { authTagLength: TAG_BYTES };

export class UnreadableError extends Error {}

/** Undefined in place of an UnreadableError. */
export function unlessUnreadable<Result>(open: () => Result): Result | undefined {
  try {
    return open();
  } catch (error) {
    if (error instanceof UnreadableError) return undefined;
    throw error;
  }
}

function idOf(key: Buffer): string {
  return createHmac('sha256', key).update('osc-auth-broker key id').digest().toString('hex', 0, KEY_ID_BYTES);
}

/** AES-256-GCM under a list of keys: the first seals, all open. */
export class Keyring {
  readonly sealingKeyId: string;
  readonly #sealingKey: KeyObject;
  readonly #keys: Map<string, KeyObject>;

  constructor(keys: readonly Buffer[]) {
    const [first] = keys;
    if (!first || keys.some((key) => key.length !== 32))
      throw new RangeError('A keyring needs 32-byte keys.');
    this.sealingKeyId = idOf(first);
    this.#sealingKey = createSecretKey(first);
    this.#keys = new Map(keys.map((key) => [idOf(key), createSecretKey(key)]));
  }

  get keyIds(): string[] {
    return [...this.#keys.keys()];
  }

  /** `context` is authenticated but not stored: the value opens only with the same context. */
  seal(text: string, context: string): Buffer<ArrayBuffer> {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#sealingKey, nonce, GCM).setAAD(Buffer.from(context));
    return Buffer.concat([
      Buffer.of(FORMAT),
      Buffer.from(this.sealingKeyId, 'hex'),
      nonce,
      cipher.update(text, 'utf8'),
      cipher.final(),
      cipher.getAuthTag(),
    ]);
  }

  open(value: Uint8Array, context: string): string {
    const sealed = Buffer.isBuffer(value) ? value : Buffer.from(value.buffer, value.byteOffset, value.length);
    if (sealed.length < HEADER_BYTES + TAG_BYTES || sealed[0] !== FORMAT) {
      throw new UnreadableError('The stored value is not in a format this version knows.');
    }
    const keyId = sealed.toString('hex', KEY_ID_OFFSET, NONCE_OFFSET);
    const key = this.#keys.get(keyId);
    if (!key) {
      throw new UnreadableError(
        `The stored value was sealed with key ${keyId}, which is not in ENCRYPTION_KEYS.`,
      );
    }
    const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(NONCE_OFFSET, HEADER_BYTES), GCM);
    decipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG_BYTES));
    try {
      const text = decipher.update(sealed.subarray(HEADER_BYTES, -TAG_BYTES));
      decipher.final();
      return text.toString();
    } catch {
      throw new UnreadableError('The stored value is damaged, or belongs to another row.');
    }
  }
}
