import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';

/** Appends and checks an HS256 signature, with a key that lasts as long as the sandbox. */
export class Signer {
  private readonly key = randomBytes(32);

  sign(text: string): string {
    return `${text}.${createHmac('sha256', this.key).update(text).digest('base64url')}`;
  }

  /** The signed text, or undefined if this signer did not sign it. */
  open(signed: string): string | undefined {
    const text = signed.slice(0, signed.lastIndexOf('.'));
    const expected = Buffer.from(this.sign(text));
    const actual = Buffer.from(signed);
    return expected.length === actual.length && timingSafeEqual(expected, actual) ? text : undefined;
  }
}
