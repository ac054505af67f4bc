import Fastify from 'fastify';
import { sendExport } from './export.js';

/** Serves `batches` as an export, and gives the reply as soon as it begins. */
async function download(batches) {
  const server = Fastify({ forceCloseConnections: true });
  server.get('/', (_request, reply) =>
    sendExport(reply, { name: 'n', format: 'csv', columns: ['text'], batches }),
  );
  return {
    response: await fetch(await server.listen({ host: '127.0.0.1', port: 0 })),
    close: () => server.close(),
  };
}

test('an export begins before its rows have all been read, and a failure among them fails the download', async () => {
  let fail;
  const failure = new Promise((_resolve, reject) => (fail = reject));
  async function* batches() {
    yield [{ text: 'first' }];
    await failure;
  }
  const { response, close } = await download(batches());
  fail(new Error('The database is away.'));
  const outcome = await response.text().catch(() => 'broken');
  await close();
  expect([response.status, outcome]).toEqual([200, 'broken']);
});
