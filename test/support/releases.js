import { execSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { root } from '../../scripts/staleness.js';

/** One commit for each storage format, oldest first. */
export const RELEASES = readFileSync(join(root, 'test/releases/commits'), 'utf8').trim().split('\n');

export const inHistory = (commit) =>
  spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status === 0;

/** Installs and builds a release from the history, once, and returns its folder. */
export function checkoutOf(commit) {
  const folder = join(homedir(), '.cache/osc-auth-broker/releases', commit);
  if (existsSync(join(folder, 'dist/.built'))) return folder;
  if (!inHistory(commit))
    throw new Error(`The history lacks the release ${commit}: run git fetch --unshallow.`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  execSync(`git archive ${commit} | tar -x -C "${folder}"`, { cwd: root });
  execSync('node scripts/ensure-ready.js', { cwd: folder, stdio: 'pipe' });
  return folder;
}
