import { Controller, Get, Query } from '@nestjs/common';
import { ApiProperty, ApiTags } from '@nestjs/swagger';
import { withDeadline } from '#concurrency';
import { type Capabilities, fixedOrigins, hasOriginsPerAccount, type Provider } from '#providers';
import { type Caller, CurrentCaller, mayUseProvider } from '../../callers/caller.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { IDENTIFIER } from '../../server/http/fields.js';
import { ApiPageOf, type Page, PageQuery, paginate } from '../../server/http/paging.js';
import { ProviderRegistry } from './provider-registry.js';

const DISCOVERY_WAIT_MS = 2000;

class Supports implements Capabilities {
  @ApiProperty() authorizationCode!: boolean;
  @ApiProperty() deviceFlow!: boolean;
  @ApiProperty() clientCredentials!: boolean;
  @ApiProperty() revocation!: boolean;
  @ApiProperty({ description: 'Its users paste an API key.' }) apiKey!: boolean;
}

class ProviderView {
  @ApiProperty() name!: string;
  @ApiProperty() displayName!: string;
  @ApiProperty({ description: 'To register at the provider.' }) redirectUri!: string;
  @ApiProperty({ type: [String] }) scopes!: string[];
  @ApiProperty({ type: [String], description: 'Where its tokens may be sent.' }) apiOrigins!: string[];

  @ApiProperty({ description: "A connection may have further origins, which its token's reply lists." })
  originsPerAccount!: boolean;

  @ApiProperty({ type: [String], description: 'The names of the `params` that a new connection gives.' })
  params!: string[];

  @ApiProperty({ description: 'As far as known: what needs discovery is false until that has worked.' })
  supports!: Supports;
}

function toView(provider: Provider): ProviderView {
  const { name, displayName, scopes, params } = provider.definition;
  return {
    name,
    displayName,
    redirectUri: provider.redirectUri,
    scopes,
    apiOrigins: fixedOrigins(provider.definition),
    originsPerAccount: hasOriginsPerAccount(provider.definition),
    params: Object.keys(params),
    supports: provider.capabilities(),
  };
}

@ApiTags('Providers')
@Controller('v1/providers')
export class ProvidersController {
  constructor(private readonly providers: ProviderRegistry) {}

  @Get()
  @ServiceRoute({
    summary: 'The configured providers, and what each supports',
    scope: 'any',
    limitedBy: { provider: 'listed' },
  })
  @ApiPageOf(ProviderView)
  list(@CurrentCaller() caller: Caller, @Query() query: PageQuery): Promise<Page<ProviderView>> {
    const fetch = async (take: number, [after = '']: string[] = []): Promise<Provider[]> => {
      const visible = this.providers.all.filter(({ name }) => name > after && mayUseProvider(caller, name));
      const page = visible.sort((one, other) => (one.name < other.name ? -1 : 1)).slice(0, take);
      await withDeadline(Promise.allSettled(page.map(({ metadata }) => metadata.get())), DISCOVERY_WAIT_MS);
      return page;
    };
    return paginate(query, { keyOf: ({ name }) => [name], shape: [IDENTIFIER.pattern] }, fetch, toView);
  }
}
