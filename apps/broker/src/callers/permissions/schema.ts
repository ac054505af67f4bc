// Every scope and limit that a caller can have. API keys, user keys, the callers file, the command line and the
// console all take them from here. `--help` loads this file, so it imports nothing that is slow to load.
import { APP_NAME } from '../../server/apps/user-id.js';
import { RULE_FORMAT } from '../proxy-rules.js';
import { ALLOWED_CALLS, ALLOWED_NAMES, atMost, exactly, limit } from './limit.js';

export const SCOPES = [
  'proxy',
  'proxy:secrets',
  'proxy:apps',
  'mcp',
  'tokens:read',
  'service-tokens:read',
  'connections:read',
  'connections:link',
  'connections:write',
  'access:manage',
  'metrics:read',
  'admin',
] as const;

/**
 * Add a limit at the end: the order is part of the digest of a callers file's entry.
 * Never change what a released one means. A replica refuses only the limits whose names it does not know.
 */
export const LIMITS = {
  providers: limit(ALLOWED_NAMES, {
    label: 'Providers',
    description: 'Limits the key to these providers.',
    help: 'limit it to these providers',
  }),

  oscServices: limit(ALLOWED_NAMES, {
    label: 'OSC services',
    description: 'Limits the key to these OSC services.',
    help: 'limit it to these OSC services',
  }),

  proxyRules: limit(ALLOWED_CALLS, {
    label: 'Proxy rules',
    description: `Limits its calls through the proxy. Each is ${RULE_FORMAT}.`,
    help: 'such as "GET api.github.com/repos/acme/**"; repeat it for more',
    example: 'GET api.github.com/repos/acme/**',
    facts: (rules) => rules.map((rule) => ['Rule', rule]),
    fault: ({ scopes }) =>
      scopes.includes('proxy') || scopes.includes('mcp')
        ? undefined
        : 'proxyRules need the scope proxy: they limit nothing else.',
  }),

  rateLimit: limit(atMost(1, 1_000_000), {
    label: 'Rate limit',
    description:
      "Requests a second, on each replica. More get 429. At most its maker's, which it has if this is left out.",
    help: 'at most this many requests a second, on each replica',
    prompt: 'Requests a second, per replica',
    facts: (count) => [['Rate', `${count} a second`]],
  }),
  app: limit(exactly(APP_NAME), {
    label: 'Application',
    description: 'The application whose users it reaches: the default one unless given.',
    help: 'the application whose users it reaches',
    prompt: 'Application, if not the default one',
    fault: ({ scopes }) => {
      const forAll = scopes.find((scope) => scope === 'admin' || scope === 'metrics:read');
      return forAll && `app cannot be combined with the scope ${forAll}, which covers every application.`;
    },
  }),

  mcpProfiles: limit(ALLOWED_NAMES, {
    label: 'MCP profiles',
    description: 'Limits the key to these profiles of the MCP gateway.',
    help: 'limit it to these profiles of the MCP gateway',
    fault: ({ scopes }) =>
      scopes.includes('mcp') ? undefined : 'mcpProfiles need the scope mcp: they limit nothing else.',
  }),
};
