// Preloaded into each Node process under `osc-broker run`, for a Node whose `fetch` knows no NODE_USE_ENV_PROXY.
/* eslint-disable @typescript-eslint/no-require-imports -- an import would slow every process, also one that calls nothing */
import type { Dispatcher } from 'undici';

const GLOBAL_DISPATCHER = Symbol.for('undici.globalDispatcher.1');
let agent: Dispatcher | undefined;

function createAgent(): Dispatcher {
  const { EnvHttpProxyAgent } = require('undici') as typeof import('undici');
  return new EnvHttpProxyAgent();
}

if (!process.allowedNodeEnvironmentFlags.has('--use-env-proxy') && !(GLOBAL_DISPATCHER in globalThis)) {
  const get = (_: object, name: string): unknown => {
    const value: unknown = Reflect.get((agent ??= createAgent()), name);
    return typeof value === 'function' ? value.bind(agent) : value;
  };
  Object.defineProperty(globalThis, GLOBAL_DISPATCHER, { value: new Proxy({}, { get }), writable: true });
}
