// What a service or a job may do with one connection, for someone who knows nothing of scopes.
import { OSC } from '#providers';
import { mayUseProvider } from '../callers/caller.js';
import { limitsInWords, type Permissions, permissionsOf } from '../callers/permissions/permissions.js';
import type { Grant } from './account.service.js';

type Connected = Pick<Grant, 'provider' | 'providerName'>;

/** Only those that narrow what it does with a connection that it reaches. */
function limitsAt(permissions: Permissions, atOsc: boolean): Permissions {
  const { scopes, proxyRules, needsApproval } = permissions;
  const mcpProfiles = scopes.includes('proxy') ? [] : permissions.mcpProfiles;
  if (atOsc) return { ...permissions, mcpProfiles, providers: [], app: undefined, rateLimit: undefined };
  const rules = needsApproval.filter(({ rule }) => rule);
  return { ...permissionsOf({ scopes }), mcpProfiles, proxyRules, needsApproval: rules };
}

/** Empty if it cannot act there at all. */
export function powersInWords(permissions: Permissions, { provider, providerName }: Connected): string[] {
  if (!mayUseProvider(permissions, provider)) return [];
  const has = (scope: string): boolean => permissions.scopes.includes(scope);
  const atOsc = provider === OSC;
  if (has('tokens:read') && !(atOsc && permissions.oscServices.length > 0))
    return [
      `It can be given a token, and with that do whatever you ${atOsc ? 'can in this workspace' : `allowed at ${providerName}`}.`,
    ];

  const limits = limitsInWords(limitsAt(permissions, atOsc));
  const everything = atOsc
    ? 'It can see, create, change and delete instances, at your cost.'
    : `It can do whatever you allowed at ${providerName}.`;
  const powers = [
    has('proxy') && (limits.length > 0 ? 'It can act for you, within limits.' : everything),
    has('mcp') && !has('proxy') && 'It can use the tools that were set up for it.',
    atOsc && has('proxy') && has('proxy:secrets') && 'It can change your secrets.',
    atOsc &&
      has('proxy') &&
      has('proxy:apps') &&
      permissions.oscServices.length === 0 &&
      'It can deploy apps, whose code may get full access.',
  ].filter((power) => power !== false);
  if (!atOsc || !has('service-tokens:read')) return powers.length > 0 ? [...powers, ...limits] : [];
  const past = permissions.proxyRules.length > 0 ? ', past those rules' : '';
  return [
    ...powers,
    ...limits,
    `It can be given a token that manages the instances of an OSC service${past}.`,
  ];
}
