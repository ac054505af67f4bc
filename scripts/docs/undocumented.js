// The names that a user can meet are read from the source, and each must stand in backticks on its page.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { root } from '../staleness.js';

const BROKER = 'apps/broker/src';
/** A feature with a page of its own has its fields there, and the rest are in api.md. */
const FIELD_PAGES = {
  audit: 'guides/events.md',
  webhooks: 'guides/events.md',
  device: 'guides/providers.md',
};

const read = (path) => readFileSync(join(root, path), 'utf8');
const found = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name);

function sourcesIn(folder) {
  return readdirSync(join(root, folder), { recursive: true })
    .filter((name) => /(?<!\.spec)\.ts$/.test(name))
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`);
}

function settings() {
  const source = ['read-settings', 'browser-settings', 'config-dir']
    .map((name) => read(`libs/config/src/${name}.ts`))
    .join();
  return found(source, /'([A-Z][A-Z\d_]+)'/g).filter((name) => name !== 'EACCES');
}

function providerFields() {
  return JSON.parse(read('providers.schema.json')).properties.providers.additionalProperties.properties;
}

/** Properties with a decorator such as `@TextField`. */
function requestFieldsIn(path) {
  return ts
    .createSourceFile(path, read(path), ts.ScriptTarget.Latest, true)
    .statements.filter(ts.isClassDeclaration)
    .flatMap(({ members }) => members.filter(ts.isPropertyDeclaration))
    .filter((member) => ts.getDecorators(member)?.some((each) => /^@\w+Field\(/.test(each.getText())))
    .map(({ name }) => name.getText());
}

function requestFieldsByPage() {
  const pages = new Map(['reference/api.md', ...Object.values(FIELD_PAGES)].map((page) => [page, []]));
  // The forms of the console and of the user's page are filled in by those pages.
  for (const path of sourcesIn(BROKER).filter((each) => !/\/(console|account)\//.test(each))) {
    pages.get(FIELD_PAGES[path.split('/').at(-2)] ?? 'reference/api.md').push(...requestFieldsIn(path));
  }
  return [...pages];
}

/** The codes that the broker makes up itself. A provider's own are passed on, and cannot be listed. */
function lastErrorCodes() {
  const source = ['libs/providers/src', `${BROKER}/grants`].flatMap(sourcesIn).map(read).join('\n');
  const doubts = found(source, /type Doubt =([^;]+);/g).flatMap((union) => found(union, /'(\w+)'/g));
  return [
    ...found(source, /\bcode(?::| = [^;\n]*:)\s+'(\w+)'/g),
    ...found(source, /\b(?:unanswered|ended)\(\s*(?:lease,\s+)?'(\w+)'/g),
    ...doubts,
  ];
}

export function undocumented() {
  const lists = [
    ['setting', 'reference/configuration.md', settings()],
    ['provider field', 'reference/providers.md', Object.keys(providerFields())],
    ['preset', 'reference/providers.md', providerFields().preset.enum],
    ...requestFieldsByPage().map(([page, names]) => ['request field', page, names]),
    ['lastError code', 'operating/troubleshooting.md', lastErrorCodes()],
  ];
  return lists.flatMap(([kind, page, names]) => {
    if (names.length === 0) return [`No ${kind} for docs/${page} was found in the source: mend this check.`];
    const text = read(`docs/${page}`);
    // A path parameter is written in braces.
    const isNamed = (name) => text.includes(`\`${name}\``) || text.includes(`/{${name}}`);
    return [...new Set(names)]
      .filter((name) => !isNamed(name))
      .map((name) => `docs/${page}: the ${kind} ${name} is not documented.`);
  });
}
