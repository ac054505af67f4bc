import { readInlineProviders } from './read-providers-file.js';

const CORP = 'issuer: https://id.example\nclientId: c\n';

function read(fields, environment = {}) {
  const warnings = [];
  const collector = { warn: (warning) => warnings.push(warning), noteRead() {} };
  const text = `providers:\n  a:\n${fields.replace(/^/gm, '    ')}`;
  const [definition] = readInlineProviders(text, { environment, allowHttpHosts: [], warnings: collector });
  return { ...definition, warnings };
}

test.each([
  ...['null', 'NULL', '~', '', '${UNSET:-}'].map((written) => [written, undefined]),
  ['"null"', 'null'],
  ["'~'", '~'],
  ['${S:-x}', '${S}'],
  ['${S:?is needed}', '${S}'],
  ['${UNSET:-https://x}/y', 'https://x/y'],
  ['${UNSET-x}', 'x'],
  ['${UNSET:-${S}}', '${S}'],
])('audience: %s', (written, meant) => {
  const { audience, warnings } = read(`${CORP}audience: ${written}`, { S: '${S}' });
  expect([audience, warnings]).toEqual([meant, []]);
});

test("a null leaves a default in force, leaves a list, and takes away a preset's parameter", () => {
  const google = 'preset: google\nclientId: c\n';
  const { prompt, ...others } = read(google).authorizeParams;
  const entry = read(`${google}displayName:\nscopes: [a, ~]\nauthorizeParams: { prompt: null, hd: }`);
  expect(prompt).toBe('consent');
  expect([entry.displayName, entry.scopes, entry.authorizeParams]).toEqual([
    read(google).displayName,
    ['a'],
    { ...others, hd: '' },
  ]);
});

test('a file with no providers is valid, and a parameter with no colon is not dropped', () => {
  expect(readInlineProviders('providers:\n# none yet', { environment: {}, allowHttpHosts: [] })).toEqual([]);
  expect(() => read(`${CORP}authorizeParams: {prompt:consent}`)).toThrow('must be text');
});

test('a file that is valid only with null as text still starts', () => {
  expect(read('preset: github\nclientId: null')).toMatchObject({
    clientId: 'null',
    warnings: [expect.stringMatching(/clientId is required[^]*taken as plain text/)],
  });
});

test.each([
  ['clientSecret: $HUNTER2', 'line 5: a value is taken as typed'],
  ['clientSecret: "{{ hunter2 }}"', 'taken as typed'],
  ['clientSecret: ${S:+hunter2}', 'taken as typed'],
  ['clientSecret: a #hunter2', 'ends at the #'],
  ['clientSecret: “hunter2”', 'curly quotes'],
  ['clientSecret: hunter2\u00a0', 'an invisible character'],
  ['clientSecret: !secret hunter2', 'YAML tag'],
  ['clientSecret: |\n  hunter2\n', 'line break'],
  ['clientSecret:', 'providers.a.clientSecret is empty or null'],
  ['clientSecret: hunter2\nclientAuth: none', 'clientSecret has no effect'],
  ['tokenParams: { "${S}": a }', 'a name is taken as typed'],
  ['domain: a.example', 'line 5: providers.a.domain has no effect'],
  ['clientKeyId: k', 'no effect without clientKey'],
  ['registrationEndpoint: https://id.example/r', 'no effect beside a clientId'],
  ['scopes: ["a,b"]', 'a comma inside one scope'],
])('%j starts, with a warning that holds no value', (fields, warning) => {
  const { warnings } = read(CORP + fields);
  expect(warnings).toEqual([expect.stringContaining(warning)]);
  expect(warnings[0]).not.toMatch(/hunter2/i);
});

test.each([
  ['```yaml\nproviders:\n  a: {}\n```', 'Remove the lines of ```'],
  ['providers:\n  a:\n    issuer:\u00a0x\n    clientId: c', 'no-break spaces'],
  ['providers:\n\ta: {}', 'not tabs'],
])('%j is refused with its cause', (text, cause) => {
  expect(() => readInlineProviders(text, { environment: {}, allowHttpHosts: [] })).toThrow(cause);
});

test.each([
  [{ preset: 'github', authorizationEndpoint: 'https://git.example/a' }, ['set tokenEndpoint too']],
  [{ preset: 'microsoft', issuer: 'https://login.microsoftonline.us/t' }, ['set tokenEndpoint too']],
  [{ preset: 'auth0', tokenEndpoint: 'https://id.example/t' }, ['nobody can connect']],
  [{ preset: 'zoom', authorizationEndpoint: 'https://team.zoom.us/oauth/authorize' }, []],
])('a preset with one endpoint moved, as in %j, is warned of %j', (entry, expected) => {
  const { warnings } = read(JSON.stringify({ clientId: 'c', ...entry }));
  expect(warnings).toEqual(expected.map((words) => expect.stringContaining(words)));
});

test.each([
  ['https://github.com/t', true],
  ['https://git.example/t', false],
])(
  "a null beside the token endpoint %s is said to leave the preset's value only if it does",
  (url, inherits) => {
    const { endpoints, warnings } = read(
      `preset: github\nclientId: c\ntokenEndpoint: ${url}\nrevocationEndpoint: null`,
    );
    expect('revocationEndpoint' in endpoints).toBe(inherits);
    expect(warnings).toEqual(inherits ? [expect.stringContaining("the preset's value applies")] : []);
  },
);
