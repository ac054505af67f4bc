import { Body, Controller, Param, Put } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { Connection } from '../../grants/connections/connection.js';
import { UserProviderParams } from '../../grants/connections/connections.dto.js';
import { requestedAccount } from '../../grants/providers/accounts.js';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { ImportedGrant } from './import.dto.js';
import { ImportService } from './import.service.js';

@ApiTags('Connections')
@Controller('v1')
export class ImportController {
  constructor(
    private readonly imports: ImportService,
    private readonly providers: ProviderRegistry,
  ) {}

  @Put('users/:userId/connections/:provider')
  @ServiceRoute({
    summary: 'Import a grant that an application already holds',
    scope: 'connections:write',
    limitedBy: { provider: 'configured', user: 'named' },
  })
  @ApiOkResponse({ type: Connection })
  import(
    @CurrentCaller() caller: Caller,
    @Param() { userId, provider }: UserProviderParams,
    @Body() grant: ImportedGrant,
  ): Promise<Connection> {
    const account = requestedAccount(this.providers.get(provider), grant.params);
    return this.imports.import(userId, account, grant, caller);
  }
}
