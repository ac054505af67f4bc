import { readTextFile, type Settings, SetupError } from '#config';
import { type FileContext, type OnNull, YamlFile } from '#config/yaml-file';
import type { ProviderDefinition } from '../definition.js';
import { warnAboutEntry } from './entry-warnings.js';
import { providersFile } from './schema.js';
import { toDefinition } from './to-definition.js';

type Context = FileContext & Pick<Settings, 'allowHttpHosts'>;

const MERGED_MAPS = ['authorizeParams', 'tokenParams', 'apiHeaders'] as const;

/** A null field or list entry counts as left out. Each is added to `nulls`, as the path below `providers`. */
function leavingOut(nulls: string[][]): OnNull {
  return (path, written) => {
    const [top, name, field, key, ...deeper] = path.map(String);
    if (top !== 'providers') return undefined;
    if (name === undefined || field === undefined) return {};
    if (field === 'params' && key !== undefined && deeper.length === 0) return {};
    // `prompt:` sends an empty parameter, and `prompt: null` sends none.
    if (key !== undefined && written === '' && /Params$/.test(field)) return '';
    nulls.push(key === undefined ? [name, field] : [name, field, key]);
    return undefined;
  };
}

function definitionsIn(file: YamlFile, title: string, { allowHttpHosts }: Context): ProviderDefinition[] {
  const nulls: string[][] = [];
  const entries = Object.entries(file.read(providersFile, leavingOut(nulls))?.providers ?? {});
  const definitions = entries.map(([name, entry]) => {
    const at = (field: string): string[] => ['providers', name, ...(field ? [field] : [])];
    const own = nulls.filter(([provider]) => provider === name);
    const nullFields = own.flatMap(([, field, key]) => (key === undefined ? [field!] : []));
    warnAboutEntry(entry, nullFields, (field, message) => file.warn(at(field), message));
    const definition = toDefinition(name, entry, allowHttpHosts, (field, message) =>
      file.fault(at(field), message),
    );
    // A null in one of these also takes away the preset's entry.
    for (const [, field, key] of own) {
      const map = MERGED_MAPS.find((each) => each === field);
      if (map && key !== undefined) Reflect.deleteProperty(definition[map], key);
    }
    return definition;
  });
  file.finish(`${title} is not valid:`);
  return definitions;
}

/** A file that is valid only with its nulls and defaults as plain text was once accepted, so it still is. */
function read(name: string, title: string, text: string, context: Context): ProviderDefinition[] {
  try {
    return definitionsIn(new YamlFile(name, text, context), title, context);
  } catch (fault) {
    if (!(fault instanceof SetupError)) throw fault;
    try {
      const definitions = definitionsIn(new YamlFile(name, text, context, { literal: true }), title, context);
      context.warnings?.warn(
        `${fault.message}\nUntil that is mended, every null, ~ and \${NAME:-default} in it is taken as plain text.`,
      );
      return definitions;
    } catch {
      throw fault;
    }
  }
}

export function readProvidersFile(path: string, context: Context): ProviderDefinition[] {
  return read(path, `PROVIDERS_FILE (${path})`, readTextFile(path), context);
}

/** The same text as a file's, from the setting PROVIDERS. */
export function readInlineProviders(text: string, context: Context): ProviderDefinition[] {
  return read('PROVIDERS', 'PROVIDERS', text, context);
}
