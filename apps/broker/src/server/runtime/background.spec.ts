import { setImmediate as turn } from 'node:timers/promises';
import { Background } from './background.js';

test("a queue keeps to each provider's limit, and refills a freed place without waiting for its pause", async () => {
  const due = { slow: ['s1', 's2', 's3', 's4'], other: ['o1'] };
  const handling = new Map();
  const background = new Background(console, undefined);
  background.drainWhereDue('work', 3_600_000, {
    providers: Object.keys(due),
    findDue: async (providers) => providers,
    maxConcurrent: 2,
    claim: async (provider, count) => due[provider].splice(0, count),
    handle: (item) => new Promise((finish) => handling.set(item, finish)),
  });
  background.start();
  try {
    await turn();
    expect([...handling.keys()].sort()).toEqual(['o1', 's1', 's2']);
    handling.get('s1')();
    await turn();
    expect([...handling.keys()].sort()).toEqual(['o1', 's1', 's2', 's3']);
  } finally {
    await background.beforeApplicationShutdown();
  }
});

test('what waits to be written later is written at a shutdown', async () => {
  const written = [];
  const background = new Background(console, undefined);
  const write = (batch) => turn().then(() => written.push(...batch));
  background.writeLater('notes', 3_600_000, { write }).add('last');
  await background.onApplicationShutdown();
  expect(written).toEqual(['last']);
});
