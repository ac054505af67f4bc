import { Injectable } from '@nestjs/common';
import { Settings } from '#config';
import { Http, OSC, oscDefinition, Provider } from '#providers';
import { type Caller, requireProvider } from '../api-keys/caller.js';
import { Problem } from '../http/problem.js';

export function configuredProviders(settings: Settings, http: Http): Provider[] {
  return [oscDefinition(settings.osc)].map((definition) => {
    const callback = definition.name === OSC ? '/auth/callback' : `/auth/callback/${definition.name}`;
    return new Provider(definition, settings.publicUrl + callback, http, settings.allowHttpHosts);
  });
}

@Injectable()
export class ProviderRegistry {
  readonly all: Provider[];
  private readonly byName: Map<string, Provider>;

  constructor(settings: Settings, http: Http) {
    this.all = configuredProviders(settings, http);
    this.byName = new Map(this.all.map((provider) => [provider.name, provider]));
  }

  find(name: string): Provider | undefined {
    return this.byName.get(name);
  }

  get(name: string): Provider {
    const provider = this.find(name);
    if (provider) return provider;
    throw new Problem(
      'unknown_provider',
      `No provider of this name is configured. GET /v1/providers lists them.`,
    );
  }

  getFor(caller: Caller, name = OSC): Provider {
    const provider = this.get(name);
    requireProvider(caller, name);
    return provider;
  }
}
