import { setTimeout as sleep } from 'node:timers/promises';
import { providersFile } from '../../test/support/providers-file.js';
import { type Stack, userPath } from '../../test/support/stack.js';
import { Upstream } from '../../test/support/upstream.js';

const WRITERS = 8;
const PAUSE_MS = 40;
/** So that a kill finds writes that upstream has, and has not answered. */
const ANSWER_AFTER_MS = 60;

/** An API whose grants are keys, so that writes go on while the provider fails, and add no refreshes. */
export async function startApi(stack: Stack) {
  const upstream = new Upstream();
  await upstream.start(stack);
  const received: string[] = [];
  upstream.handle = (request, response) => {
    received.push(request.url);
    upstream.requests.length = 0;
    setTimeout(() => response.writeHead(201).end(), ANSWER_AFTER_MS);
  };
  const api = { auth: 'apiKey', apiOrigins: [`http://${upstream.host}`] };
  return { host: upstream.host, received, settings: { PROVIDERS_FILE: providersFile(stack, { api }) } };
}

/** Sends writes through random replicas, each to a path of its own. */
export async function startWriters(
  stack: Stack,
  api: Awaited<ReturnType<typeof startApi>>,
  random: () => number,
) {
  const { key } = await stack.createKey({ name: 'writer', scopes: ['proxy'] });
  await stack.api().put(userPath('writer', '/connections/api')).send({ accessToken: 'a-key' }).expect(200);
  const init = { method: 'POST', body: '{}', headers: { authorization: `Bearer ${key}` } };
  let sent = 0;
  let running = true;
  const writers = Array.from({ length: WRITERS }, async () => {
    while (running) {
      const { url } = stack.brokers[Math.floor(random() * stack.brokers.length)];
      await fetch(url + userPath('writer', `/proxy/api/${api.host}/${++sent}`), init)
        .then((response) => response.arrayBuffer())
        .catch(() => undefined);
      await sleep(PAUSE_MS);
    }
  });
  return {
    async stop() {
      running = false;
      await Promise.all(writers);
    },
    /** Compares what upstream received with what an operator is shown. */
    async audit() {
      const { stdout } = await stack.cli(['activity', '--key', 'writer', '--changes', '--all', '--json']);
      const rows = stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
      const byPath = new Map(rows.map((row) => [row.path, row]));
      return {
        received: api.received.length,
        unrecorded: api.received.filter((path) => !byPath.has(path)).length,
        repeated: rows.length - byPath.size,
        unknown: api.received.filter((path) => byPath.get(path)?.status === null).length,
      };
    },
  };
}
