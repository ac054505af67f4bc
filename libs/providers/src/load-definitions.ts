import type { Settings } from '#config';
import type { ProviderDefinition } from './definition.js';
import { oscDefinition } from './osc.js';

/** OSC, and those in PROVIDERS_FILE. The file's parsers are loaded only when there is one. */
export async function loadDefinitions(settings: Settings): Promise<ProviderDefinition[]> {
  const osc = oscDefinition(settings.osc);
  if (settings.providersFile === undefined) return [osc];
  const { readProvidersFile } = await import('./file/read-providers-file.js');
  return [osc, ...readProvidersFile(settings.providersFile, settings)];
}
