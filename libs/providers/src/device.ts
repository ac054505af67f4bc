import type { ProviderDefinition } from './definition.js';
import { ProviderError } from './failure.js';
import type { HttpReply } from './http.js';
import { failureOf, type Fields, fieldsOf, numberField, textField } from './reply.js';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';

export interface DeviceAuthorization {
  deviceCode: string;
  userCode: string;
  verificationUri: string;
  verificationUriComplete?: string;
  lifetimeSeconds: number;
  intervalSeconds: number;
}

/** Applications put these in links, so nothing but a web address will do. Google says `url` for `uri`. */
function webAddress(fields: Fields | undefined, name: string): string | undefined {
  const text = textField(fields, name) ?? textField(fields, name.replace('uri', 'url'));
  return text !== undefined && /^https?:\/\//.test(text) ? text : undefined;
}

function seconds(fields: Fields | undefined, name: string, fallback: number, max: number): number {
  return Math.ceil(Math.min(Math.max(numberField(fields, name) ?? fallback, 1), max));
}

/** RFC 8628 §3.2. */
export function readDeviceAuthorization(
  reply: HttpReply,
  definition: ProviderDefinition,
  secrets: string[],
): DeviceAuthorization {
  const fields = fieldsOf(reply);
  const deviceCode = textField(fields, 'device_code');
  const userCode = textField(fields, 'user_code');
  const verificationUri = webAddress(fields, 'verification_uri');
  if (reply.status >= 300 || !deviceCode || !userCode || !verificationUri) {
    throw new ProviderError(failureOf(reply, definition, secrets));
  }
  return {
    deviceCode,
    userCode,
    verificationUri,
    verificationUriComplete: webAddress(fields, 'verification_uri_complete'),
    lifetimeSeconds: seconds(fields, 'expires_in', 900, 86_400),
    intervalSeconds: seconds(fields, 'interval', 5, 3600),
  };
}
