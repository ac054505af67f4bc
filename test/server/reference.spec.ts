import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import supertest from 'supertest';
import { SCOPES } from '../../apps/broker/src/callers/permissions/schema.js';
import { useStack } from '../support/stack.js';

const stack = useStack();

test('the reference page has every route and field of the document, no dead link and no script', async () => {
  const get = (path) => supertest(stack.broker.internalUrl).get(path).expect(200);
  const [{ body }, { text, headers }] = [await get('/openapi.json'), await get('/docs')];
  const routes = Object.entries(body.paths).flatMap(([path, item]) =>
    Object.keys(item).map((method) => `<h3><code><b>${method.toUpperCase()}</b> ${path}</code>`),
  );
  const fields = Object.values<{ properties: object }>(body.components.schemas).flatMap(({ properties }) =>
    Object.keys(properties ?? {}).map((name) => `<dt><code>${name}</code>`),
  );
  const anchors = [...text.matchAll(/href="#([^"]+)"/g)].map(([, id]) => `id="${id}"`);
  expect([...routes, ...fields, ...anchors].filter((part) => !text.includes(part))).toEqual([]);
  expect(headers['content-security-policy']).not.toMatch(/script-src|unsafe/);
  expect((await get('/docs/')).text).toBe(text);
});

test('each route that takes a key has an example, which the broker understands when it is pasted into a shell', async () => {
  const get = (path) => supertest(stack.broker.internalUrl).get(path).expect(200);
  const [{ body }, { text }] = [await get('/openapi.json'), await get('/docs')];
  const examples = [...text.matchAll(/<pre><code>(.*?)<\/code>/gs)].map(([, html]) =>
    html
      .replace('http://jobs.internal', stack.sandbox.url)
      .replaceAll('&quot;', '"')
      .replaceAll('&#39;', "'")
      .replaceAll('&amp;', '&'),
  );
  const operations = Object.values(body.paths).flatMap((item) => Object.values(item));
  expect(examples).toHaveLength(operations.filter(({ security }) => security?.length).length);

  const { key } = await stack.createKey({ name: 'reader', scopes: SCOPES });
  const script = examples.map((curl) => `${curl} -s --noproxy '*' -w '\\n---\\n'`).join('\n');
  const env = { PATH: process.env.PATH, BROKER: stack.broker.internalUrl, KEY: key };
  const replies = (await promisify(execFile)('sh', ['-c', script], { env })).stdout.split('\n---\n');
  expect(replies).toHaveLength(examples.length + 1);
  const misunderstood =
    /"code":"(invalid_request|unauthorized|internal_error)","detail"|nothing at this address|Give an id/;
  expect(
    examples.flatMap((curl, index) => (misunderstood.test(replies[index]) ? curl + replies[index] : [])),
  ).toEqual([]);
});
