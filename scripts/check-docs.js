// Checks the manual, or the Markdown files given: its lines and links, that it names all that a user can meet,
// that its generated tables are current (--write renews them), and that every TypeScript block compiles.
// Each block is a module of its own, and may use the names in GIVEN without declaring them.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import ts from 'typescript';
import { wrongDefaults } from './docs/defaults.js';
import { tableFaults } from './docs/generated.js';
import { pageFaults } from './docs/page-faults.js';
import { deadReferences } from './docs/references.js';
import { undocumented } from './docs/undocumented.js';
import { root } from './staleness.js';

const GIVEN = `
declare const broker: import('osc-auth-broker-client').BrokerClient;
declare const userId: string;
declare const workspace: string | null;
declare const app: import('fastify').FastifyInstance;`;
const BLOCK = /^[ \t]*(`{3,})(?:ts|typescript)\b.*\n([^]*?)^[ \t]*\1/gm;

// TypeScript names files with forward slashes everywhere.
const inRoot = (path) => join(root, path).replaceAll('\\', '/');

function defaultPages() {
  const docs = readdirSync(inRoot('docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
  const readmes = ['.', 'config', 'libs/client', 'apps/broker/src/grants/connections/rules'];
  const pages = [
    'CONTRIBUTING.md',
    'SECURITY.md',
    ...readmes.map((folder) => `${folder}/README.md`),
    ...docs.map((name) => `docs/${name}`),
  ];
  return pages.map(inRoot).filter((page) => existsSync(page));
}

function samplesIn(page) {
  const text = readFileSync(page, 'utf8');
  return [...text.matchAll(BLOCK)].map((match) => {
    // Padded, so that a line of the sample has the number that it has on the page.
    const padding = '\n'.repeat(text.slice(0, match.index).split('\n').length);
    return { page, code: `${padding}${match[2]}\nexport {};` };
  });
}

function compilerOptions() {
  const readJson = (name) => ts.readConfigFile(inRoot(name), ts.sys.readFile).config;
  const { options } = ts.convertCompilerOptionsFromJson(readJson('tsconfig.json').compilerOptions, root);
  const sourceOf = (built) => [inRoot(built.replace('./dist/', '').replace(/\.js$/, '.ts'))];
  const paths = {
    ...Object.fromEntries(
      Object.entries(readJson('package.json').imports).map(([name, built]) => [name, sourceOf(built)]),
    ),
    'osc-auth-broker-client': [inRoot('libs/client/src/index.ts')],
    'osc-auth-broker-client/browser': [inRoot('libs/client/src/browser/index.ts')],
    'osc-auth-broker-client/nest': [inRoot('libs/client/src/nest/index.ts')],
    'osc-auth-broker-client/mcp': [inRoot('libs/client/src/mcp/index.ts')],
  };
  return { ...options, paths, noEmit: true, types: ['node'] };
}

const { values, positionals } = parseArgs({
  options: { write: { type: 'boolean' } },
  allowPositionals: true,
});
const pages = positionals.length > 0 ? positionals.map((page) => resolve(page)) : defaultPages();
const staleTables = (await Promise.all(pages.map((page) => tableFaults(page, values)))).flat();
const samples = new Map(pages.flatMap(samplesIn).map((sample, n) => [inRoot(`docs/sample-${n}.ts`), sample]));
const files = new Map([...samples, [inRoot('docs/given.d.ts'), { page: 'GIVEN', code: GIVEN }]]);

const options = compilerOptions();
const host = ts.createCompilerHost(options);
host.readFile = (name) => files.get(name)?.code ?? ts.sys.readFile(name);
const program = ts.createProgram([...files.keys()], options, host);

const faults = [...files.keys()].flatMap((name) =>
  ts.getPreEmitDiagnostics(program, program.getSourceFile(name)),
);
for (const { file, start = 0, messageText } of ts.sortAndDeduplicateDiagnostics(faults)) {
  const page = file && relative('.', files.get(file.fileName)?.page ?? file.fileName);
  const place = file ? `${page}:${file.getLineAndCharacterOfPosition(start).line + 1}: ` : '';
  console.error(place + ts.flattenDiagnosticMessageText(messageText, '\n'));
}
if (samples.size === 0) console.error('No TypeScript sample was found.');
const gaps = [
  ...staleTables,
  ...pages.flatMap(pageFaults),
  ...undocumented(),
  ...wrongDefaults(),
  ...deadReferences(),
];
for (const gap of gaps) console.error(gap);
if (faults.length > 0 || gaps.length > 0 || samples.size === 0) process.exit(1);
console.log(`${pages.length} pages are in order, and ${samples.size} samples compile.`);
