import config from './jest.config.js';

// An upgrade starts each replica anew.
process.env.TEST_OWN_PROCESSES = '1';

export default { ...config, roots: ['test/releases'], testPathIgnorePatterns: [] };
