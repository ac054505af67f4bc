// For values that a browser carries, and must neither read nor alter.
import type { Keyring } from '#keyring';

export function sealJson(keyring: Keyring, value: object, context: string): string {
  return keyring.seal(JSON.stringify(value), context).toString('base64url');
}

/** Undefined for anything that was not sealed in this context. */
export function openJson<Value>(
  keyring: Keyring,
  text: string | undefined,
  context: string,
): Value | undefined {
  try {
    return JSON.parse(keyring.open(Buffer.from(text ?? '', 'base64url'), context)) as Value;
  } catch {
    return undefined;
  }
}
