import type { Settings } from '#config';
import { randomSecret } from '#keyring';

export function keyFormUrl({ publicUrl }: Settings, query: Record<string, string>, step = ''): string {
  return `${publicUrl}/auth/key${step}?${new URLSearchParams(query).toString()}`;
}

/** The broker's own form takes the place of a consent page. */
export function keyRequest(settings: Settings): { url: string; state: string; verifier: string } {
  const state = randomSecret();
  // Only a flow that has a verifier can be answered again after a refusal.
  return { url: keyFormUrl(settings, { state }), state, verifier: randomSecret() };
}
