export { Batcher, QueueFullError } from './batcher.js';
export { Loop, type LoopOptions } from './loop.js';
export { SingleFlight } from './single-flight.js';
export { withDeadline } from './with-deadline.js';
