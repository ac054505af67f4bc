import { readFileSync } from 'node:fs';

const { imports } = JSON.parse(readFileSync(new URL('package.json', import.meta.url), 'utf8'));
const sourceOf = (built) => built.replace('./dist', '<rootDir>').replace(/\.js$/, '.ts');

/** Tests of where and how the broker is deployed. `npm run test:hosts` runs them. */
export const HOST_TESTS = ['/test/hosts/', '/test/operations/tutorial', '/libs/database/src/embedded/'];

export default {
  roots: ['apps', 'libs', 'test'],
  testMatch: ['**/*.spec.ts'],
  testPathIgnorePatterns: [
    '/node_modules/',
    '/test/browser/',
    '/test/compose/',
    '/test/releases/',
    ...HOST_TESTS,
  ],
  modulePathIgnorePatterns: ['/dist/'],
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: {
    ...Object.fromEntries(Object.entries(imports).map(([name, built]) => [`^${name}$`, sourceOf(built)])),
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transform: {
    '\\.ts$': [
      '@swc/jest',
      { jsc: { target: 'es2023', parser: { syntax: 'typescript', decorators: true } } },
    ],
  },
  globalSetup: './test/support/global-setup.js',
  globalTeardown: './test/support/global-teardown.js',
  testEnvironment: './test/support/environment.js',
  testSequencer: './test/support/sequencer.js',
  testTimeout: 120_000,
  // Tests also wait for leases and timeouts, so it takes four to keep two cores busy. More are slower.
  maxWorkers: 4,
};
