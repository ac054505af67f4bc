import { setFlagsFromString } from 'node:v8';
import { TestEnvironment } from 'jest-environment-node';
import { runInPool } from './process-pool.js';

// Each spec file starts cold, so optimising its code costs more than it saves.
setFlagsFromString('--no-opt');

/** Jest loads every import anew for each spec file. What `importOnce` loads is kept for the whole worker. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.importOnce = (name) => import(name);
    if (!process.env.TEST_OWN_PROCESSES) this.global.runInPool = runInPool;
  }
}
