import eslint from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

// From the top down. A group imports only from the rows below its own.
const LAYERS = [
  ['cli'],
  ['operations'],
  ['account'],
  ['oauth', 'proxy'],
  ['tokens'],
  ['grants'],
  ['callers'],
  ['events'],
  ['server'],
];
// Within a group, the same holds for these pairs.
const NEVER_UP = { 'grants/connections': ['refresh'], 'server/http': ['pages'], 'server/runtime': ['pages'] };

function importsOnlyDownwards(folder, alsoBarred = []) {
  const [group] = folder.split('/');
  const above = LAYERS.slice(0, LAYERS.findIndex((row) => row.includes(group)) + 1).flat();
  const barred = [...above.filter((name) => name !== group), ...alsoBarred];
  const regex = `^(\\.\\./)+(src/)?(${barred.join('|')})/`;
  const message = `${folder} may not import from ${barred.join(', ')}: see docs/reference/architecture.md.`;
  return {
    files: [`apps/broker/src/${folder}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
  };
}

export default defineConfig(
  { ignores: ['**/dist', '.data', 'libs/database/src/generated'] },
  eslint.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: {
      globals: Object.fromEntries(
        ['Buffer', 'clearTimeout', 'console', 'process', 'setTimeout', 'URL'].map((name) => [
          name,
          'readonly',
        ]),
      ),
    },
  },
  {
    files: ['apps/*/src/**/*.ts', 'libs/*/src/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: 'tsconfig.build.json' } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  LAYERS.slice(1)
    .flat()
    .map((group) => importsOnlyDownwards(group)),
  Object.entries(NEVER_UP).map(([folder, barred]) => importsOnlyDownwards(folder, barred)),
);
