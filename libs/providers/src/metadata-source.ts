import { SingleFlight } from '#concurrency';
import { ENDPOINT_NAMES, type ProviderDefinition } from './definition.js';
import { discoverServer, invalidMetadata, type ServerMetadata } from './discovery.js';
import { ParamsError } from './params.js';
import { discoverResource, type ProviderContext } from './resource-discovery.js';

const FRESH_MS = 3_600_000;
const RETRY_MS = 30_000;

/** A provider's endpoints. Discovered at first use; from then on nobody waits for discovery again. */
export class MetadataSource {
  private known?: ServerMetadata;
  private renewAt = 0;
  private readonly loading = new SingleFlight<ServerMetadata>();

  constructor(
    private readonly definition: ProviderDefinition,
    private readonly context: ProviderContext,
  ) {}

  async get(): Promise<ServerMetadata> {
    return this.loaded() ?? this.load();
  }

  /** Undefined until the first `get` has succeeded. */
  loaded(): ServerMetadata | undefined {
    if (this.known && performance.now() > this.renewAt) this.load().catch(() => undefined);
    return this.known;
  }

  /** What is known without asking. */
  peek(): ServerMetadata {
    const { endpoints, fallbackEndpoints } = this.definition;
    return this.known ?? { ...fallbackEndpoints, ...endpoints };
  }

  /** Asks the provider now, with neither cache nor fallback. */
  async discover(): Promise<ServerMetadata> {
    const { auth, issuer, resource = '', endpoints, fallbackEndpoints } = this.definition;
    const [unfilled] = Object.keys(this.definition.params);
    if (unfilled)
      throw new ParamsError(`params.${unfilled} is required by the provider ${this.definition.name}.`);
    if (endpoints.tokenEndpoint !== undefined || auth === 'apiKey') return { issuer, ...endpoints };
    const start = issuer === undefined ? await discoverResource(resource, this.context) : { issuer };
    const { http, httpHosts } = this.context;
    const options = { httpHosts, issuerOptional: fallbackEndpoints !== undefined };
    const discovered = await discoverServer(http, start.issuer, options);
    const { origin } = new URL(start.issuer);
    const astray = ENDPOINT_NAMES.find(
      (name) => !endpoints[name] && new URL(discovered[name] ?? origin).origin !== origin,
    );
    if (astray && this.definition.issuerByParams)
      throw invalidMetadata(
        `The discovered ${astray} is not at ${origin}. With params, set such an endpoint yourself.`,
      );
    return { ...fallbackEndpoints, ...start, ...discovered, ...endpoints };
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
