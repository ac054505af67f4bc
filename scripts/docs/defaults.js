// Giving a setting the default that the manual states must change nothing.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { readSettingsWithoutStorage } from '#config';
import { root } from '../staleness.js';

const PAGE = 'docs/reference/configuration.md';

const quotedIn = (cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, text]) => text);

function settingsWith(environment) {
  return { ...readSettingsWithoutStorage(environment), adminKey: null, environment: null, warnings: null };
}

export function wrongDefaults() {
  const rows = readFileSync(join(root, PAGE), 'utf8').matchAll(/^\|([^|]+)\|([^|]+)\|/gm);
  const stated = [...rows].flatMap(([, names, defaults]) =>
    quotedIn(defaults).map((value, n) => [quotedIn(names)[n], value.replace('$PORT', '3000')]),
  );
  if (stated.length === 0) return [`No default was found in ${PAGE}: mend this check.`];
  return stated
    .filter(([name, value]) => !isDeepStrictEqual(settingsWith({ [name]: value }), settingsWith({})))
    .map(([name, value]) => `${PAGE}: the default of ${name} is not ${value}.`);
}
