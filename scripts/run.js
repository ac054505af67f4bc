// Runs `osc-broker` from a checkout, in this process, so that signals reach it directly.
await import('./ensure-ready.js');
await import('../dist/apps/broker/src/main.js');
