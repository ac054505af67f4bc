// Every scope and limit that a caller can have. API keys, user keys, the callers file, the command line and the
// console all take them from here. `--help` loads this file, so it imports nothing that is slow to load.
import { APP_NAME } from '../../server/apps/user-id.js';
import { fitsAPrefix, OPERATION_PATTERNS, operationsAllowedBy } from '../osc-operations.js';
import { RULE_FORMAT } from '../proxy-rules.js';
import { APPROVAL_LIST, approvalsInWords } from './approval-list.js';
import {
  ALLOWED_CALLS,
  ALLOWED_NAMES,
  ALLOWED_OPERATIONS,
  type AskedKey,
  atLeast,
  atMost,
  exactly,
  limit,
  startOfNames,
} from './limit.js';
import { counted, listInWords, operationsInWords } from './words.js';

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
  'activity:read',
  'metrics:read',
  'admin',
] as const;

/** All that a key may have beside a limit that `confines` it. Each other scope leads to a token, or to another grant. */
export const CONFINED_SCOPES = ['proxy', 'proxy:secrets', 'mcp', 'connections:read', 'activity:read'];

const NAME_START = { pattern: /^[a-z0-9]{1,20}$/, expected: '1 to 20 lower-case letters and digits' };

function withoutOsc(name: string, { providers }: AskedKey): string | undefined {
  if (providers.length > 0 && !providers.includes('osc'))
    return `${name} limits calls to OSC, which this key's providers leave out.`;
}

/**
 * Add a limit at the end: the order is part of the digest of a callers file's entry.
 * Never change what a released one means. A replica refuses only the limits whose names it does not know.
 */
export const LIMITS = {
  providers: limit(ALLOWED_NAMES, {
    label: 'Providers',
    description: 'Limits the key to these providers.',
    help: 'limit it to these providers',
    inWords: (names) => `It can use only your ${listInWords(names)} account${names.length > 1 ? 's' : ''}.`,
  }),

  oscServices: limit(ALLOWED_NAMES, {
    label: 'OSC services',
    description: 'Limits the key to these OSC services.',
    help: 'limit it to these OSC services',
    inWords: (ids) => `At Open Source Cloud it can use only ${listInWords(ids)}.`,
  }),

  proxyRules: limit(ALLOWED_CALLS, {
    label: 'Proxy rules',
    description: `Limits its calls through the proxy. Each is ${RULE_FORMAT}.`,
    help: 'such as "GET api.github.com/repos/acme/**"; repeat it for more',
    example: 'GET api.github.com/repos/acme/**',
    inWords(lists) {
      const each = lists.map((rules) =>
        listInWords(
          rules.map(({ text }) => text),
          'or',
        ),
      );
      return `It can send only requests that match ${[...new Set(each)].join(', and also ')}.`;
    },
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
    inWords: (count) => `It is held to about ${counted(count, 'request')} a second.`,
    facts: (count) => [['Rate', `${count} a second`]],
  }),
  app: limit(exactly(APP_NAME), {
    label: 'Application',
    description: 'The application whose users it reaches: the default one unless given.',
    help: 'the application whose users it reaches',
    prompt: 'Application, if not the default one',
    inWords: (name) => `It can use only what you have connected to ${name}.`,
    fault: ({ scopes }) => {
      const forAll = scopes.find((scope) => scope === 'admin' || scope === 'metrics:read');
      return forAll && `app cannot be combined with the scope ${forAll}, which covers every application.`;
    },
  }),

  mcpProfiles: limit(ALLOWED_NAMES, {
    label: 'MCP profiles',
    description: 'Limits the key to these profiles of the MCP gateway.',
    help: 'limit it to these profiles of the MCP gateway',
    inWords: (names) => `It can use only the tools of ${listInWords(names)}.`,
    fault: ({ scopes }) =>
      scopes.includes('mcp') ? undefined : 'mcpProfiles need the scope mcp: they limit nothing else.',
  }),

  oscOperations: limit(ALLOWED_OPERATIONS, {
    label: 'OSC operations',
    description: 'Limits the key to these operations at OSC, such as instance.create or instance.*.',
    help: 'limit it to these operations at OSC, such as "instance.*,billing.read"',
    example: 'instance.list, instance.create',
    confines: true,
    inWords: (patterns) =>
      `At Open Source Cloud it can only ${operationsInWords(patterns.flatMap(operationsAllowedBy))}.`,
    fault(key, patterns) {
      const barred = patterns.find((pattern) => !operationsAllowedBy(pattern).some(fitsAPrefix));
      if (barred && key.limits.includes('instancePrefix'))
        return `oscOperations holds ${barred}, which instancePrefix always refuses.`;
      return withoutOsc('oscOperations', key);
    },
  }),

  instancePrefix: limit(startOfNames(NAME_START), {
    label: 'Instance prefix',
    description: 'Limits the key to the instances, jobs and secrets whose name starts with this.',
    help: 'limit it to instances, jobs and secrets whose name starts with this',
    confines: true,
    inWords: (prefix) =>
      `It can see and touch only instances, jobs and secrets whose name starts with “${prefix}”.`,
    fault: (key) => withoutOsc('instancePrefix', key),
  }),

  maxInstances: limit(atMost(0, 1000), {
    label: 'Max instances',
    description:
      'At most this many instances, replicas and jobs in a workspace, of those with its instancePrefix in its oscServices. It needs both.',
    help: 'at most this many in a workspace; needs --instance-prefix and --osc-services',
    confines: true,
    inWords: (max) =>
      max === 0 ? 'It cannot start any instance.' : `It can run at most ${counted(max, 'instance')}.`,
    fault(key) {
      const lacking = ['instancePrefix', 'oscServices'].filter((name) => !key.limits.includes(name));
      if (lacking.length > 0) return `maxInstances needs ${listInWords(lacking)}, to know what to count.`;
      return withoutOsc('maxInstances', key);
    },
  }),

  minBalance: limit(atLeast(0, 1_000_000_000), {
    label: 'Min balance',
    description: 'The key creates nothing at OSC while the workspace has fewer tokens than this.',
    help: 'no creates while the workspace has fewer OSC tokens than this',
    prompt: 'Min balance, in OSC tokens',
    confines: true,
    inWords: (min) => `It cannot start anything new while your balance is below ${counted(min, 'token')}.`,
    fault: (key) => withoutOsc('minBalance', key),
  }),

  needsApproval: limit(APPROVAL_LIST, {
    label: 'Needs approval',
    description:
      "Operations at OSC and proxy rules. The user has to approve each such call. A minted key has its minter's too.",
    help: 'ask the user first, such as instance.delete or "DELETE api.github.com/**"; repeat it for more',
    example: 'instance.delete',
    confines: true,
    inWords: approvalsInWords,
    facts: (entries) => entries.map((entry) => ['Needs approval', entry]),
    fault(key, entries) {
      if (!key.scopes.includes('proxy') && !key.scopes.includes('mcp'))
        return 'needsApproval needs the scope proxy or mcp: it limits nothing else.';
      const operation = entries.find((entry) => OPERATION_PATTERNS.includes(entry));
      return operation && withoutOsc(`needsApproval's ${operation}`, key);
    },
  }),
};
