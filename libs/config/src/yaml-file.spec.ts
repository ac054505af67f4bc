import { z } from 'zod';
import { Warnings } from './warnings.js';
import { YamlFile } from './yaml-file.js';

function read(text) {
  const warnings = new Warnings();
  const file = new YamlFile('file', text, { environment: {}, warnings });
  const content = file.read(z.unknown(), () => undefined);
  file.finish('Not valid:');
  return { content, warnings: warnings.all({}) };
}

test.each([
  '{"scopes": [\n//"admin",\n"read"\n]}',
  '{"scopes": [\n"read",\n// "admin"\n]}',
  '{"scopes": ["read" // it\'s "all", we: need\n]}',
  '{"scopes": [/* "admin",\n"write", */ "read"]}',
  '// Ours\n{\n\t//"prompt": "none",\n\t"scopes": ["read"]\n}',
  '{"scopes": [\n#"admin",\n"read"]}',
])('the comment in %j is left out', (text) => {
  expect(read(text)).toEqual({ content: { scopes: ['read'] }, warnings: [] });
});

test.each([
  ['{"a": "https://x/*/b/*/\\"//"} // note', 'https://x/*/b/*/"//'],
  ['a: [https://x/y, GET x/*, /*/token, /**]', ['https://x/y', 'GET x/*', '/*/token', '/**']],
])('%j keeps its slashes', (text, a) => {
  expect(read(text)).toEqual({ content: { a }, warnings: [] });
});

test.each([
  'scopes:\n  - //admin\n  - read',
  'scopes: [read,\n  //"admin",\n]',
  'scopes: [\n  /* admin */ read]',
  'scopes:\n  - read // admin',
  'params:\n  //prompt: none',
])('%j, where YAML would take a comment for an item or a name, is refused with its line', (text) => {
  expect(() => read(text)).toThrow(/^file, line 2: YAML reads \/\/ and \/\* as text/);
});

test.each([
  'a:\n  b: hunter2 // ours',
  'a:\n  b: //hunter2',
  '{"a": [\n"//hunter2"]}',
  '{\n"//": "hunter2"}',
])('%j may be meant, and gets a warning with its line', (text) => {
  expect(read(text).warnings).toEqual([expect.stringMatching(/^file, line 2: (?!.*hunter2).*\/\//)]);
});
