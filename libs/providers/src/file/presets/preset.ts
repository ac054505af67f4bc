import { PROVIDER_DEFAULTS } from '../../definition.js';
import type { PresetFields } from '../schema.js';

/** A provider's entry, written once for everyone. `{domain}` and `{server}` are filled in from the operator's. */
export type Preset = PresetFields & {
  /** An `iss` to accept in callbacks, for a server that has no discovery to say so. */
  callbackIssuer?: string;
  revocationHeaders?: Record<string, string>;
};

export const DAY = 86_400;
export const CLIENT_ERRORS = PROVIDER_DEFAULTS.clientErrors;
