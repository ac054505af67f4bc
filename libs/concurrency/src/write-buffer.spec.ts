import { WriteBuffer } from './index.js';

/** `during` runs inside the first write. */
function recording(options, during) {
  const batches = [];
  const write = async (batch) => {
    if (batches.push(structuredClone(batch)) === 1) during(buffer);
  };
  const buffer = new WriteBuffer({ ...options, write });
  return { buffer, batches };
}
const fail = () => {
  throw new Error('down');
};

test('a batch that fails stays counted, and is written again before what came later', async () => {
  const { buffer, batches } = recording({ maxBatch: 2 }, fail);
  for (const item of [1, 2, 3]) buffer.add(item);
  await expect(buffer.flush()).rejects.toThrow('down');
  expect(buffer.size).toBe(3);
  await buffer.flush();
  expect(batches).toEqual([[1, 2], [1, 2], [3]]);
  expect(buffer.size).toBe(0);
});

test('what arrives during a write waits for the next flush, once for each key', async () => {
  const { buffer, batches } = recording({ keyOf: String }, (own) => [1, 2, 2].map((item) => own.add(item)));
  buffer.add(1);
  await buffer.flush();
  expect(batches).toEqual([[1]]);
  buffer.add(1);
  await buffer.flush();
  await buffer.flush();
  expect(batches).toEqual([[1], [2, 1]]);
});

test('with atMostOnce, a failed batch is dropped, but not what was counted during its write', async () => {
  const count = (own) => own.add({ count: 0 }).count++;
  const { buffer, batches } = recording({ keyOf: () => '', atMostOnce: true }, (own) => fail(count(own)));
  count(buffer);
  count(buffer);
  await expect(buffer.flush()).rejects.toThrow('down');
  await buffer.flush();
  expect(batches).toEqual([[{ count: 2 }], [{ count: 1 }]]);
});

test('flushes that overlap write each item once, and the later ones what came meanwhile', async () => {
  const { buffer, batches } = recording({}, () => undefined);
  buffer.add(1);
  const first = buffer.flush();
  buffer.add(2);
  await Promise.all([first, buffer.flush(), buffer.flush()]);
  expect(batches).toEqual([[1], [2]]);
});
