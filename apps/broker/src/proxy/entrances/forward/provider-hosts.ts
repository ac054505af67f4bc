import { isIP } from 'node:net';
import { Injectable } from '@nestjs/common';
import { type HostTemplate, hostTemplates, OSC, type Provider } from '#providers';
import { type Caller, mayUseProvider, shareOf } from '../../../callers/caller.js';
import { placesOf } from '../../../grants/connections/api-places.js';
import type { ConnectionSelector } from '../../../grants/connections/connection.js';
import { TokenReader } from '../../../grants/connections/token-reader.js';
import { originFor } from '../../../grants/providers/api-destinations.js';
import { ProviderRegistry } from '../../../grants/providers/provider-registry.js';
import { problemOf } from '../../../server/http/problem-of.js';
import { Problem } from '../../../server/http/problem.js';
import type { Target } from '../../target.js';

/** Instances and services' APIs lie all over this domain, and only a workspace's lists say where. */
const OSC_HOSTS: HostTemplate = {
  pattern: /^https:\/\/([a-z0-9-]+\.)+osaas\.io$/,
  secure: true,
  name: 'osaas.io',
};

/** How well a provider suits a call, from worst to best. */
const [NOT_CONNECTED, CONNECTED, SERVES] = [0, 1, 2];

/** Finds the provider of a call that names only its host. The steps then decide whether it may go there. */
@Injectable()
export class ProviderHosts {
  private readonly providers: { provider: Provider; templates: HostTemplate[] }[];

  constructor(
    private readonly reader: TokenReader,
    registry: ProviderRegistry,
  ) {
    this.providers = registry.all.map((provider) => ({
      provider,
      templates: provider.name === OSC ? [OSC_HOSTS] : hostTemplates(provider.definition),
    }));
  }

  /** The names and addresses that the CA may sign for, each with all below it. */
  get certifiable(): string[] {
    return namesIn(this.providers.flatMap(({ templates }) => templates.filter(({ secure }) => secure)));
  }

  namesFor(caller: Caller): string[] {
    const own = this.providers.filter(({ provider }) => mayUseProvider(caller, provider.name));
    return namesIn(own.flatMap(({ templates }) => templates));
  }

  at(origin: string): Provider[] {
    return this.providers
      .filter(({ templates }) => templates.some(({ pattern }) => pattern.test(origin)))
      .map(({ provider }) => provider);
  }

  /** Among several at one host, the one whose connection reaches the target. */
  async choose(
    providers: Provider[],
    caller: Caller,
    connection: ConnectionSelector,
    target: Target,
  ): Promise<string> {
    const askedBy = shareOf(caller);
    const ranks = await Promise.all(
      providers.map((each) => this.rank(each, { ...connection, provider: each.name, askedBy }, target)),
    );
    const best = Math.max(...ranks);
    const names = providers.filter((_, index) => ranks[index] === best).map(({ name }) => name);
    if (names.length === 1 || best < SERVES) return names[0]!;
    throw new Problem(
      'provider_required',
      `This user has connected several providers at this host: ${names.join(', ')}. Use a key whose providers name one.`,
      { members: { providers: names } },
    );
  }

  private async rank(provider: Provider, connection: ConnectionSelector, target: Target): Promise<number> {
    try {
      const grant = await this.reader.read(connection);
      if (provider.name !== OSC) originFor(target, placesOf(provider, grant), provider.metadata.peek());
      return SERVES;
    } catch (error) {
      const code = problemOf(error)?.code;
      if (code === 'not_connected') return NOT_CONNECTED;
      if (code === 'workspace_required') return SERVES;
      if (code === 'destination_refused' || code === 'provider_unavailable') return CONNECTED;
      throw error;
    }
  }
}

function isWithinName(hostname: string, name: string): boolean {
  return hostname === name || (isIP(hostname) === 0 && hostname.endsWith(`.${name}`));
}

/** Sorted, and without those that another covers, so that the same hosts always give the same list. */
function namesIn(templates: HostTemplate[]): string[] {
  const names = [...new Set(templates.map(({ name }) => name))];
  return names.filter((name) => !names.some((other) => other !== name && isWithinName(name, other))).sort();
}
