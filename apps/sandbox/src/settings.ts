import { z } from 'zod';
import { parseOrRefuse } from './refusal.js';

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
};

const seconds = z
  .number()
  .min(0)
  .max(3650 * DAY_SECONDS);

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
