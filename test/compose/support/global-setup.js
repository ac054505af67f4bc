// Makes a repository to clone and pull from, with the release and then the working tree, and builds both images once.
import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { root } from '../../../scripts/staleness.js';
import { inHistory, RELEASES } from '../../support/releases.js';
import teardown from './global-teardown.js';

const RELEASE = RELEASES.at(-1);
const succeeds = (command, ...args) => spawnSync(command, args, { cwd: root }).status === 0;

/** The manual says `docker compose`, and Debian 12 has only `docker-compose`. */
function pathWithCompose(folder) {
  if (succeeds('docker', 'compose', 'version')) return process.env.PATH;
  const docker = execFileSync('sh', ['-c', 'command -v docker'], { encoding: 'utf8' }).trim();
  const script = `#!/bin/sh\nif [ "$1" = compose ]; then shift; exec docker-compose "$@"; fi\nexec '${docker}' "$@"\n`;
  mkdirSync(join(folder, 'bin'));
  writeFileSync(join(folder, 'bin/docker'), script, { mode: 0o755 });
  return `${join(folder, 'bin')}:${process.env.PATH}`;
}

/** Only what it takes to reach the engine: a developer's COMPOSE_FILE, PORT or OSC_CLIENT_SECRET stays out. */
function cleanEnvironment(folder) {
  const wanted = ([name]) => /^(DOCKER_|XDG_RUNTIME_DIR$)/.test(name);
  return {
    DOCKER_CONFIG: join(homedir(), '.docker'),
    ...Object.fromEntries(Object.entries(process.env).filter(wanted)),
    PATH: pathWithCompose(folder),
    HOME: folder,
    LANG: 'C.UTF-8',
  };
}

function makeOrigin(folder, env, hasRelease) {
  const origin = join(folder, 'origin.git');
  const git = (cwd, ...args) => execFileSync('git', args, { cwd, env, stdio: 'pipe' });
  const commit = (tree) => {
    const options = [
      `--git-dir=${origin}`,
      `--work-tree=${tree}`,
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
    ];
    git(tree, ...options, 'add', '--all', '--', '.', ':!*compose.override.y*ml');
    git(tree, ...options, 'commit', '--allow-empty', '--message=Snapshot');
  };
  git(folder, 'init', '--bare', origin);
  const released = join(folder, 'released');
  if (hasRelease) {
    mkdirSync(released);
    execFileSync('git', ['archive', `--output=${released}.tar`, RELEASE], { cwd: root });
    execFileSync('tar', ['-xf', `${released}.tar`, '-C', released]);
  }
  commit(hasRelease ? released : root);
  commit(root);
  return origin;
}

export default async function setup() {
  // Docker's cache goes by a file's mode too, and the containers' users must be able to read the checkouts.
  process.umask(0o022);
  const folder = mkdtempSync(join(tmpdir(), 'osc-broker-test-'));
  const name = basename(folder).toLowerCase();
  const env = cleanEnvironment(folder);
  const hasRelease = inHistory(RELEASE);
  if (!hasRelease) {
    console.log(
      `\nThis checkout's history lacks the release ${RELEASE.slice(0, 7)}, so the upgrade starts from the working tree ` +
        'itself, and going back is left out. A clone with the whole history tries both.',
    );
  }
  process.env.COMPOSE_TEST = JSON.stringify({ folder, name, env, hasRelease });

  const origin = makeOrigin(folder, env, hasRelease);
  const build = (tag, revision) => {
    const script = `git clone -q "$1" ${tag}-clone && cd ${tag}-clone && git checkout -q ${revision} && docker build -t ${name}:${tag} . >&2`;
    return promisify(execFile)('sh', ['-c', script, 'sh', origin], { cwd: folder, env, maxBuffer: 2 ** 26 });
  };
  const started = Date.now();
  const builds = await Promise.allSettled([
    build('current', 'HEAD'),
    hasRelease && build('released', 'HEAD~'),
  ]);
  const failed = builds.find(({ status }) => status === 'rejected');
  if (failed) {
    teardown();
    throw failed.reason;
  }
  console.log(`\nBuilt the images in ${Math.round((Date.now() - started) / 1000)} s.`);
}
