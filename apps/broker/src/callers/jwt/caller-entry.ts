import type { Settings } from '#config';
import { ENTRY_ID_PREFIX } from '../../events/event.js';
import type { WrittenPermissions } from '../permissions/permissions.js';

/** Where an issuer's public keys come from. */
export interface KeySource {
  issuer: string;
  jwksUri?: string;
  caFile?: string;
  bearerFile?: string;
}

/** So that entries that take their keys from one place share one fetch. */
export function oncePerSource<Result>(make: (source: KeySource) => Result): (source: KeySource) => Result {
  const made = new Map<string, Result>();
  return (source) => {
    const id = JSON.stringify([source.issuer, source.jwksUri, source.caFile, source.bearerFile]);
    if (!made.has(id)) made.set(id, make(source));
    return made.get(id)!;
  };
}

/** One entry of CALLERS_FILE: whose JWTs count as a key, and with what permissions. */
export interface CallerEntry extends KeySource, WrittenPermissions {
  id: string;
  name: string;
  audience: string;
  /** The claim that holds the audience. */
  audienceClaim: string;
  /** Each claim must equal one of its texts. */
  claims: Record<string, string[]>;
  userClaim?: string;
  scopes: string[];
  /** Changes with whom it admits or what it allows, which ends the user keys that it minted. */
  digest: string;
}

/** In the file's order, which decides. A class, so that it can be injected. */
export class CallerEntries {
  constructor(readonly all: readonly CallerEntry[]) {}

  /** The file's parsers are loaded only when there is one. */
  static async load(settings: Settings): Promise<CallerEntries> {
    if (settings.callersFile === undefined) return new CallerEntries([]);
    const { readCallersFile } = await import('./callers-file.js');
    return new CallerEntries(readCallersFile(settings.callersFile, settings));
  }

  withId(id: string): CallerEntry | undefined {
    return id.startsWith(ENTRY_ID_PREFIX) ? this.all.find((entry) => entry.id === id) : undefined;
  }
}
