import { Body, Controller, Delete, Get, HttpCode, Param, Patch, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiNoContentResponse, ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { ApiPageOf, type Page, PageQuery } from '../../server/http/paging.js';
import { type Caller, CurrentCaller } from '../caller.js';
import { UNLIMITED } from '../limits.js';
import { ServiceRoute } from '../service-route.js';
import { App, AppChanges, AppParams, NewApp } from './apps.dto.js';
import { AppsService } from './apps.service.js';

const FOR_ADMIN = { scope: 'admin', limitedBy: UNLIMITED } as const;

@ApiTags('Applications')
@Controller('v1/apps')
export class AppsController {
  constructor(private readonly apps: AppsService) {}

  @Post()
  @ServiceRoute({ summary: 'Create an application', ...FOR_ADMIN })
  @ApiCreatedResponse({ type: App })
  create(@CurrentCaller() caller: Caller, @Body() body: NewApp): Promise<App> {
    return this.apps.create(body, caller);
  }

  @Get()
  @ServiceRoute({ summary: 'List the applications besides the default one', ...FOR_ADMIN })
  @ApiPageOf(App)
  list(@Query() query: PageQuery): Promise<Page<App>> {
    return this.apps.list(query);
  }

  @Get(':name')
  @ServiceRoute({ summary: 'Get an application', ...FOR_ADMIN })
  @ApiOkResponse({ type: App })
  get(@Param() { name }: AppParams): Promise<App> {
    return this.apps.get(name);
  }

  @Patch(':name')
  @ServiceRoute({ summary: 'Change an application; null removes a value', ...FOR_ADMIN })
  @ApiOkResponse({ type: App })
  update(
    @CurrentCaller() caller: Caller,
    @Param() { name }: AppParams,
    @Body() body: AppChanges,
  ): Promise<App> {
    return this.apps.update(name, body, caller);
  }

  @Delete(':name')
  @HttpCode(204)
  @ServiceRoute({ summary: 'Delete an application that has nothing left', ...FOR_ADMIN })
  @ApiNoContentResponse()
  delete(@CurrentCaller() caller: Caller, @Param() { name }: AppParams): Promise<void> {
    return this.apps.delete(name, caller);
  }
}
