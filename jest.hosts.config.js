import config, { HOST_TESTS } from './jest.config.js';

export default {
  ...config,
  testMatch: undefined,
  testRegex: HOST_TESTS.map((start) => `${start}.*\\.spec\\.ts$`),
  testPathIgnorePatterns: [],
};
