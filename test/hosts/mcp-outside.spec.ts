// TEST_MCP_HOME names the folder above a `bin` that has Python with `mcp`, and Node 22 or later for the conformance suite.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { ROOT } from '../support/broker-process.js';
import { Gateway } from '../support/gateway.js';
import { said } from '../support/mcp-servers.js';
import { Stack } from '../support/stack.js';

const home = process.env.TEST_MCP_HOME;
const run = (program, args, env = {}) => promisify(execFile)(join(home, 'bin', program), args, { env });

/** What the suite's scenarios ask of a server's tools. */
function conformanceTools(define) {
  const image = { type: 'image', mimeType: 'image/png', data: 'iVBORw0KGgo=' };
  const resource = {
    type: 'resource',
    resource: { uri: 'test://resource', mimeType: 'text/plain', text: 'Embedded.' },
  };
  define('test_simple_text', {}, () => said('This is a simple text response for testing.'));
  define('test_image_content', {}, () => ({ content: [image] }));
  define('test_audio_content', {}, () => ({
    content: [{ type: 'audio', mimeType: 'audio/wav', data: 'UklGRg==' }],
  }));
  define('test_embedded_resource', {}, () => ({ content: [resource] }));
  define('test_multiple_content_types', {}, () => ({
    content: [...said('Three kinds:').content, image, resource],
  }));
  define('test_error_handling', {}, () => ({
    ...said('This tool intentionally returns an error.'),
    isError: true,
  }));
  define('test_tool_with_progress', {}, async (_, { progress }) => {
    for (const done of [0, 50, 100]) await progress(done, 100);
    return said('Done.');
  });
}

(home ? describe : describe.skip)('the MCP gateway, with outside programs', () => {
  const [stack, gateway] = [new Stack(), new Gateway()];
  let key;
  beforeAll(async () => {
    const profiles = (servers) => ({ all: { servers: { osc: {}, ...servers } } });
    await stack.start({ env: (stack) => gateway.settings(stack, profiles, conformanceTools) });
    ({ key } = await gateway.keyFor(await gateway.newUser()));
  });
  afterAll(() => stack.stop());

  test("Python's client lists and calls tools, and hears their progress", async () => {
    const names = ['old__test_tool_with_progress', 'new__test_tool_with_progress', 'osc__get_balance'];
    const { stdout } = await run(
      'python',
      [join(ROOT, 'test/hosts/mcp-client.py'), `${stack.url}/mcp/all`, ...names],
      { KEY: key },
    );
    const { tools, progress, texts } = JSON.parse(stdout);
    expect(tools).toEqual(expect.arrayContaining(names));
    expect(Object.values(texts)).toEqual(['Done.', 'Done.', expect.stringContaining('remainingTokens')]);
    expect(progress).toEqual([0, 50, 100, 0, 50, 100]);
  });

  /** The suite can send no key, and calls tools by fixed names. This adds the key and the provider, and nothing else. */
  async function adapterFor(provider) {
    const server = createServer(async (incoming, response) => {
      const body = (await text(incoming)).replace('"name":"test_', `"name":"${provider}__test_`);
      const headers = {
        ...incoming.headers,
        authorization: `Bearer ${key}`,
        'content-length': Buffer.byteLength(body),
      };
      // As a page of the gateway's own would send it.
      if (headers.origin === url) headers.origin = stack.url;
      request(`${stack.url}/mcp/all`, { method: incoming.method, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      ).end(body);
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    stack.defer(() => server.close().closeAllConnections());
    const url = `http://127.0.0.1:${server.address().port}`;
    return url;
  }

  test.each(['old', 'new'])(
    'the conformance suite passes for all that the gateway offers, before the %s server',
    async (provider) => {
      const suite = join(ROOT, 'node_modules/@modelcontextprotocol/conformance/dist/index.js');
      const { stdout } = await run('node', [suite, 'server', '--url', await adapterFor(provider)]).catch(
        (error) => error,
      );
      const scenarios = (mark) =>
        [...stdout.matchAll(new RegExp(`^${mark} ([\\w-]+):`, 'gm'))].map(([, name]) => name);
      const notOffered =
        /^(resources|prompts|logging|completion|elicitation)-|^tools-call-(with-logging|sampling|elicitation)$/;
      expect(scenarios('✗').filter((name) => !notOffered.test(name))).toEqual([]);
      expect(scenarios('✓')).toHaveLength(12);
    },
  );
});
