import { hash, randomBytes, timingSafeEqual } from 'node:crypto';

export function randomSecret(bytes = 32): string {
  return randomBytes(bytes).toString('base64url');
}

/** A fast hash is enough: what is hashed is a long random value, never a password. */
export function hashSecret(secret: string): string {
  return hash('sha256', secret, 'hex');
}

export function secretsMatch(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}
