import type { Settings } from '#config';
import type { Database } from '#database';
import type { Keyring } from '#keyring';
import type { ProviderDefinition } from '#providers';
import type { Logger } from './logger.js';
import type { Meters } from './meters.js';

/** What is opened before Nest starts and closed after it stops. */
export interface Runtime {
  settings: Settings;
  logger: Logger;
  database: Database;
  keyring: Keyring;
  meters: Meters;
  definitions: ProviderDefinition[];
}

export const PROVIDER_DEFINITIONS = Symbol('provider definitions');
