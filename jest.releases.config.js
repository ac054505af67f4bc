import config from './jest.config.js';

export default { ...config, roots: ['test/releases'], testPathIgnorePatterns: [] };
