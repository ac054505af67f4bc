import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const BUILD_STAMP = join(root, 'dist', '.built');

function newestChange(path) {
  if (!existsSync(path)) return 0;
  const stats = statSync(path);
  if (!stats.isDirectory()) return stats.mtimeMs;
  const inputs = readdirSync(path).filter(
    (name) => !/^(dist|node_modules|generated)$|\.spec\.ts$/.test(name),
  );
  return Math.max(0, ...inputs.map((name) => newestChange(join(path, name))));
}

export function installIsStale() {
  const installed = newestChange(join(root, 'node_modules', '.package-lock.json'));
  return installed === 0 || installed + 2000 < newestChange(join(root, 'package-lock.json'));
}

export function hasBuildTools() {
  return existsSync(join(root, 'node_modules', '@nestjs', 'cli'));
}

export function buildIsStale() {
  const built = newestChange(BUILD_STAMP);
  return ['apps', 'libs', 'prisma', 'tsconfig.json'].some((input) => newestChange(join(root, input)) > built);
}
