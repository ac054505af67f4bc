// Most of a start goes on finding, reading and compiling files, and the suite starts dozens of processes.
// So the built `osc-broker` and its dependencies are packed into one script, which V8 compiles once.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { build } from 'esbuild';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PACKS = join(ROOT, 'dist/.packed');

/** What main.ts loads. That file awaits at its top level, which a script cannot. */
const ENTRY = `require('reflect-metadata');
module.exports = require('./dist/apps/broker/src/cli/program.js');`;

const RUNNER = `const { readFileSync } = require('node:fs');
const filename = __dirname + '/broker.js';
const cachedData = readFileSync(__dirname + '/broker.v8');
const script = new (require('node:vm').Script)(readFileSync(filename, 'latin1'), { filename, cachedData });
// A process that lives for seconds spends a third of its time optimising code that it will hardly run.
require('node:v8').setFlagsFromString('--no-opt --no-wasm-tier-up --no-wasm-dynamic-tiering');
script.runInThisContext()(require, module);
if (require.main === module) module.exports.runProgram(process.argv);`;

const asInstalled = {
  name: 'as-installed',
  setup(bundler) {
    // Each file goes on finding its templates, migrations and binaries from where it really lies.
    bundler.onLoad({ filter: /\.[cm]?js$/ }, ({ path }) => {
      const text = readFileSync(path, 'utf8');
      const contents = text.includes('import.meta.url')
        ? text.replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path).href))
        : text.replaceAll('__dirname', JSON.stringify(dirname(path)));
      return contents === text ? undefined : { contents };
    });
    // Nest tries optional packages, and expects to find out at run time that they are missing.
    bundler.onResolve({ filter: /^[@\w]/ }, async ({ path, kind, resolveDir }) => {
      if (kind !== 'dynamic-import') return undefined;
      const { errors } = await bundler.resolve(path, { kind: 'import-statement', resolveDir });
      return errors.length > 0 ? { external: true } : undefined;
    });
  },
};

/** By content, so that a pack is never older than the build, even one that was edited by hand. */
function fingerprint() {
  const built = ['dist/apps', 'dist/libs'].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)),
  );
  const inputs = [
    'package-lock.json',
    'test/support/pack-broker.js',
    ...built.filter((name) => name.endsWith('.js')),
  ];
  const hash = createHash('sha256').update(process.version + ROOT);
  for (const name of inputs.sort()) hash.update(name).update(readFileSync(join(ROOT, name)));
  return hash.digest('hex').slice(0, 16);
}

/** esbuild leaves regular expressions as they are, and one wide character would double the text in memory. */
const asAscii = (source) =>
  source.replace(/[\u0080-\uffff]/g, (wide) => `\\u${wide.charCodeAt(0).toString(16).padStart(4, '0')}`);

function compileWhole(source) {
  setFlagsFromString('--no-lazy');
  const script = new Script(source);
  // V8 accepts the result only under the flags that it was saved with.
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

/** Returns the path of a script that takes the arguments of `osc-broker`, or, when it is required, exports `runProgram`. */
export async function packBroker() {
  const folder = join(PACKS, fingerprint());
  const runner = join(folder, 'run.cjs');
  if (existsSync(runner)) return runner;
  const { outputFiles } = await build({
    stdin: { contents: ENTRY, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    write: false,
    platform: 'node',
    format: 'cjs',
    keepNames: true,
    supported: { 'dynamic-import': false },
    logLevel: 'error',
    plugins: [asInstalled],
  });
  const source = asAscii(`(function (require, module) {'use strict';${outputFiles[0].text}\n})`);
  rmSync(PACKS, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'broker.js'), source);
  writeFileSync(join(folder, 'broker.v8'), compileWhole(source));
  writeFileSync(runner, RUNNER);
  return runner;
}
