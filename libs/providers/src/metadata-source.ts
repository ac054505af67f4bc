import { SingleFlight } from '#concurrency';
import type { ProviderDefinition } from './definition.js';
import { discoverServer, invalidMetadata, sameIssuer, type ServerMetadata } from './discovery.js';
import type { Http } from './http.js';
import { discoverResource } from './resource-discovery.js';

const FRESH_MS = 3_600_000;
const RETRY_MS = 30_000;

export interface IssuerPins {
  /** Remembers the issuer if the resource has none yet, and returns the one that it has. */
  pin(resource: string, issuer: string): Promise<string>;
}

export interface Surroundings {
  http: Http;
  httpHosts: readonly string[];
  pins: IssuerPins;
}

/** A provider's endpoints. Discovered at first use; from then on nobody waits for discovery again. */
export class MetadataSource {
  private known?: ServerMetadata;
  private renewAt = 0;
  private readonly loading = new SingleFlight<ServerMetadata>();

  constructor(
    private readonly definition: ProviderDefinition,
    private readonly surroundings: Surroundings,
  ) {}

  async get(): Promise<ServerMetadata> {
    if (!this.known) return this.load();
    if (performance.now() > this.renewAt) this.load().catch(() => undefined);
    return this.known;
  }

  /** What is known without asking. */
  peek(): ServerMetadata {
    const { endpoints, fallbackEndpoints } = this.definition;
    return this.known ?? { ...fallbackEndpoints, ...endpoints };
  }

  /** Asks the provider now, with neither cache nor fallback. */
  async discover(): Promise<ServerMetadata> {
    const { issuer, resource = '', endpoints, fallbackEndpoints } = this.definition;
    if (endpoints.tokenEndpoint !== undefined) return { issuer, ...endpoints };
    const start = issuer === undefined ? await this.issuerOf(resource) : { issuer };
    const { http, httpHosts } = this.surroundings;
    const options = { httpHosts, issuerOptional: fallbackEndpoints !== undefined };
    return {
      ...fallbackEndpoints,
      ...start,
      ...(await discoverServer(http, start.issuer, options)),
      ...endpoints,
    };
  }

  /** A resource that could name a new server at will could have every refresh token sent to itself. */
  private async issuerOf(resource: string): Promise<ServerMetadata & { issuer: string }> {
    const { http, httpHosts, pins } = this.surroundings;
    const found = await discoverResource(http, resource, httpHosts);
    const pinned = await pins.pin(resource, found.issuer);
    if (sameIssuer(pinned, found.issuer)) return found;
    throw invalidMetadata(
      `${resource} no longer names ${pinned} as its issuer. To accept another, set issuer in PROVIDERS_FILE.`,
    );
  }

  private load(): Promise<ServerMetadata> {
    return this.loading.run('', async () => {
      try {
        this.known = await this.discover();
        this.renewAt = performance.now() + FRESH_MS;
      } catch (error) {
        const { issuer, fallbackEndpoints } = this.definition;
        this.renewAt = performance.now() + RETRY_MS;
        this.known ??= fallbackEndpoints && { issuer, ...fallbackEndpoints };
        if (!this.known) throw error;
      }
      return this.known;
    });
  }
}
