export { Batcher } from './batcher.js';
export { addTo } from './counts.js';
export { Loop, type LoopOptions } from './loop.js';
export { SingleFlight } from './single-flight.js';
export { withDeadline } from './with-deadline.js';
export { Roster } from './roster.js';
export { LoadingCache } from './loading-cache.js';
export { RateLimiter } from './rate-limiter.js';
export { QueueFullError, type Release, Semaphore } from './semaphore.js';
