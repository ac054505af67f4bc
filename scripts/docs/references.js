// Source, templates and deploy files name pages of the manual too. Each such page, and its anchor, must exist.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../staleness.js';
import { anchorsOf } from './page-faults.js';

const FOLDERS = ['.ci', '.github', 'apps', 'deploy', 'libs', 'prisma', 'scripts', 'test', 'tools'];
const NOT_OURS = ['node_modules', 'dist', 'generated'];
const PAGE = /(?<![\w/])(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g;

function filesIn(folder, descends) {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isFile()) return [path];
    return entry.isDirectory() && descends(entry.name)
      ? filesIn(path, (name) => !NOT_OURS.includes(name))
      : [];
  });
}

function* faultsIn(file) {
  for (const [, page, anchor] of readFileSync(join(root, file), 'utf8').matchAll(PAGE)) {
    if (!existsSync(join(root, page))) yield `${file}: ${page} does not exist.`;
    else if (anchor && !anchorsOf(join(root, page)).includes(anchor))
      yield `${file}: ${page} has no heading for #${anchor}.`;
  }
}

export function deadReferences() {
  return filesIn('.', (name) => FOLDERS.includes(name)).flatMap((file) => [...faultsIn(file)]);
}
