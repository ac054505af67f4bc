import { Inject, Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Http, type IssuerPins, OSC, Provider, type ProviderDefinition } from '#providers';
import { UNKNOWN_PROVIDER } from '../../server/http/problem.js';
import { PROVIDER_DEFINITIONS } from '../../server/runtime/runtime.js';
import { storedAccount } from './accounts.js';
import { StoredIssuerPins } from './issuer-pins.js';

export function createProviders(
  definitions: ProviderDefinition[],
  settings: Settings,
  http: Http,
  pins: IssuerPins,
): Provider[] {
  return definitions.map((definition) => {
    const callback = definition.name === OSC ? '/auth/callback' : `/auth/callback/${definition.name}`;
    return new Provider(definition, settings.publicUrl + callback, {
      http,
      pins,
      httpHosts: settings.allowHttpHosts,
    });
  });
}

@Injectable()
export class ProviderRegistry {
  readonly all: Provider[];
  private readonly byName: Map<string, Provider>;

  constructor(
    @Inject(PROVIDER_DEFINITIONS) definitions: ProviderDefinition[],
    settings: Settings,
    http: Http,
    pins: StoredIssuerPins,
  ) {
    this.all = createProviders(definitions, settings, http, pins);
    this.byName = new Map(this.all.map((provider) => [provider.name, provider]));
  }

  find(name: string): Provider | undefined {
    return this.byName.get(name);
  }

  get(name: string): Provider {
    const provider = this.find(name);
    if (provider) return provider;
    throw UNKNOWN_PROVIDER;
  }

  /** The provider of a connection, link or flow, at that one's own hosts. */
  of(row: { provider: string; params?: unknown }): Provider {
    return storedAccount(this.get(row.provider), row);
  }
}
