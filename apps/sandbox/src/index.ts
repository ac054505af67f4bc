export type { Fault } from './faults/fault-list.js';
export { Refusal } from './refusal.js';
export { startSandbox, type SandboxOptions } from './server.js';
export type { IssuedGrant, Sandbox } from './controls.js';
export type { Behaviour, SandboxSettings } from './settings.js';
export type { GrantReport } from './state/grants.js';
export type { SandboxStats } from './state/counters.js';
