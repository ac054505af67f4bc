export { type Example, type ExampleOptions, startExample } from './server.js';
export { Job } from './job.js';
