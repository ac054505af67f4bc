import { parseDocument } from 'yaml';
import type { z } from 'zod';
import { readTextFile, type Settings, SetupError, Variables } from '#config';
import type { ProviderDefinition } from '../definition.js';
import { providersFile } from './schema.js';
import { toDefinition } from './to-definition.js';

/** JSON is YAML too. The parser's own messages quote the line, which may hold a secret. */
function parse(path: string): unknown {
  const document = parseDocument(readTextFile(path), { schema: 'failsafe', merge: true });
  const [error] = document.errors;
  if (error) {
    const reason = error.code.toLowerCase().replaceAll('_', ' ');
    const hint = 'Check the indentation, and put quotes around "${NAME}".';
    throw new SetupError(
      `${path}, line ${error.linePos?.[0].line}: not valid YAML or JSON (${reason}). ${hint}`,
    );
  }
  try {
    return document.toJS();
  } catch {
    throw new SetupError(`${path}: a value starts with * and is not a YAML alias. Put quotes around it.`);
  }
}

/** Done after parsing, so that no character in a secret can change the file's structure. */
function interpolate(value: unknown, path: string[], variables: Variables): unknown {
  if (Array.isArray(value))
    return value.map((item, index) => interpolate(item, [...path, String(index)], variables));
  if (typeof value === 'object' && value !== null) {
    const entries = Object.entries(value).map(([key, item]) => [
      key,
      interpolate(item, [...path, key], variables),
    ]);
    return Object.fromEntries(entries);
  }
  if (typeof value !== 'string') return value;
  return value.replace(/\$\{(\w+)\}/g, (placeholder, name: string) => {
    if (!variables.hasSecret(name))
      variables.fault(path.join('.'), `needs the variable ${name}, which is not set.`);
    return variables.secret(name, String) ?? placeholder;
  });
}

const KINDS: Record<string, string> = {
  array: 'a list, such as [a, b]',
  string: 'text',
  boolean: 'true or false',
};

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_type') return `must be ${KINDS[issue.expected] ?? 'a map of names and values'}`;
  if (issue.code === 'invalid_value')
    return `must be one of ${issue.values.map((value) => JSON.stringify(value)).join(', ')}`;
  if (issue.code === 'unrecognized_keys') return `has unknown fields: ${issue.keys.join(', ')}`;
  return undefined;
}

export function readProvidersFile(
  path: string,
  { environment, allowHttpHosts }: Pick<Settings, 'environment' | 'allowHttpHosts'>,
): ProviderDefinition[] {
  const variables = new Variables(environment);
  const { data, error } = providersFile.safeParse(interpolate(parse(path), [], variables), {
    error: describe,
  });
  for (const issue of error?.issues ?? [])
    variables.fault(issue.path.join('.') || 'The file', `${issue.message}.`);
  const definitions = Object.entries(data?.providers ?? {}).map(([name, entry]) =>
    toDefinition(name, entry, allowHttpHosts, (field, message) =>
      variables.fault(['providers', name, field].filter(Boolean).join('.'), message),
    ),
  );
  variables.throwFaults(`PROVIDERS_FILE (${path}) is not valid:`);
  return definitions;
}
