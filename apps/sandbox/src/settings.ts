import { z } from 'zod';
import { parseOrRefuse } from './refusal.js';
import { INSTANCE_NAME, SERVICES } from './state/catalog.js';

/** Whose account of OSC to play: its developer guide's, or that of its public clients. */
export type Behaviour = 'guide' | 'field';

/** All changeable while running. A lifetime applies to what is issued from then on. */
export interface SandboxSettings {
  behaviour: Behaviour;
  accessTokenSeconds: number;
  /** Unset: 7,200 s under `guide`, 30 days under `field`. */
  refreshTokenSeconds?: number;
  serviceTokenSeconds: number;
  codeSeconds: number;
  dynamicClientSeconds: number;
  /** Adds `client_secret_expires_at` to the registration reply. */
  announceClientExpiry: boolean;
  /** Under `guide` only, which contradicts itself on this. */
  dynamicClientSecret: 'forbidden' | 'required';
  discovery: boolean;
  reuseKillsGrant: boolean;
  /** How long after a rotation the previous refresh token still works. */
  reuseGraceSeconds: number;
  /** Delay of token replies, applied after the rotation has taken place. */
  latencyMs: number;
  /** From a create, update or restart until the instance runs. */
  startSeconds: number;
  /** How long a job then runs. */
  jobSeconds: number;
  /** What each running replica costs. */
  tokensPerHour: number;
  /** Where instances' traffic goes, by a service's id or `{service}/{name}`: `http://host:port` or `tcp://host:port`. */
  instanceServers: Record<string, string>;
}

const DAY_SECONDS = 86_400;

export const DEFAULT_SETTINGS: Readonly<SandboxSettings> = {
  behaviour: 'field',
  accessTokenSeconds: 3600,
  serviceTokenSeconds: 3600,
  codeSeconds: 600,
  dynamicClientSeconds: 30 * DAY_SECONDS,
  announceClientExpiry: false,
  dynamicClientSecret: 'forbidden',
  discovery: true,
  reuseKillsGrant: true,
  reuseGraceSeconds: 0,
  latencyMs: 0,
  startSeconds: 0,
  jobSeconds: 1,
  tokensPerHour: 10,
  instanceServers: {},
};

const seconds = z
  .number()
  .min(0)
  .max(3650 * DAY_SECONDS);

const SERVER = /^(http:\/\/[^/?#@\s]+|tcp:\/\/[^/?#@\s]+:\d+)\/?$/;
const instanceServers = z
  .record(
    z.string(),
    z
      .string()
      .refine((url) => SERVER.test(url) && URL.canParse(url), 'must be http://host:port or tcp://host:port'),
  )
  .superRefine((servers, context) => {
    for (const key of Object.keys(servers)) {
      const [serviceId, name = 'any', ...more] = key.split('/');
      if (SERVICES.some(({ id }) => id === serviceId) && INSTANCE_NAME.test(name) && more.length === 0)
        continue;
      context.addIssue({
        code: 'custom',
        path: [key],
        message: "must be one of the sandbox's services, or {service}/{name}",
      });
    }
  });

const changesSchema = z
  .strictObject({
    behaviour: z.enum(['guide', 'field']),
    accessTokenSeconds: seconds,
    refreshTokenSeconds: seconds.nullable(),
    serviceTokenSeconds: seconds,
    codeSeconds: seconds,
    dynamicClientSeconds: seconds,
    announceClientExpiry: z.boolean(),
    dynamicClientSecret: z.enum(['forbidden', 'required']),
    discovery: z.boolean(),
    reuseKillsGrant: z.boolean(),
    reuseGraceSeconds: seconds,
    latencyMs: z.number().min(0).max(600_000),
    startSeconds: seconds,
    jobSeconds: seconds,
    tokensPerHour: z.number().min(0).max(1e9),
    instanceServers,
  })
  .partial();

/** Changes `settings` in place, wholly or not at all. An empty `refreshTokenSeconds` restores its default. */
export function applyChanges(settings: SandboxSettings, input: unknown): void {
  const changes = parseOrRefuse(changesSchema, input);
  const given = Object.entries(changes).filter(([, value]) => value != null);
  if ('refreshTokenSeconds' in changes) delete settings.refreshTokenSeconds;
  Object.assign(settings, Object.fromEntries(given));
}

export function refreshTokenSecondsOf(settings: SandboxSettings): number {
  return settings.refreshTokenSeconds ?? (settings.behaviour === 'guide' ? 7200 : 30 * DAY_SECONDS);
}
