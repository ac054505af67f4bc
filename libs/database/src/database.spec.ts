import { createDatabase } from '../../../test/support/database.js';
import { Database } from './index.js';

const BACKEND = 'SELECT pg_backend_pid()::text AS pid FROM pg_sleep(0.01)';

test.each([
  { poolSize: 1, reading: 1 },
  { poolSize: 5, reading: 5 },
  { poolSize: 6, reading: 2 },
])(
  'a pool of $poolSize opens that many connections, and reads on $reading',
  async ({ poolSize, reading }) => {
    const database = new Database({ url: await createDatabase({ migrated: false }), poolSize });
    const twenty = (run) => Promise.all(Array.from({ length: 20 }, run));
    try {
      const readers = await twenty(() => database.selectText('backend', BACKEND, []));
      const others = await twenty(async () => (await database.pool.query(BACKEND)).rows[0].pid);
      expect([new Set(readers).size, new Set([...readers, ...others]).size]).toEqual([reading, poolSize]);
    } finally {
      await database.close();
    }
  },
);
