// Runs `osc-broker` from a checkout, in this process, so that signals reach it directly.
import { stopWithNpm } from './stop-with-npm.js';

stopWithNpm();
await import('./ensure-ready.js');
await import('../dist/apps/broker/src/main.js');
