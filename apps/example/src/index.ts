export { type Example, type ExampleOptions, startExample } from './server.js';
