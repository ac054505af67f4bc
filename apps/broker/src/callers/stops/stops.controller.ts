import { Controller, Delete, Get, HttpCode, Param, Put, Query } from '@nestjs/common';
import { ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { ApiPageOf, type Page, PageQuery } from '../../server/http/paging.js';
import { type Caller, CurrentCaller } from '../caller.js';
import { MANAGE_ACCESS } from '../gatekeeper.js';
import { ServiceRoute } from '../service-route.js';
import { UserParams } from '../user.dto.js';
import { STOPPED_BY_USER } from './stopped.js';
import { Stop, StopParams } from './stops.dto.js';
import { StopsService } from './stops.service.js';

@ApiTags('The user decides')
@Controller('v1/users/:userId/stops')
export class StopsController {
  constructor(private readonly stops: StopsService) {}

  @Get()
  @ServiceRoute({ summary: 'List the services that a user has stopped', ...MANAGE_ACCESS })
  @ApiPageOf(Stop)
  list(@Param() { userId }: UserParams, @Query() query: PageQuery): Promise<Page<Stop>> {
    return this.stops.list(userId, query);
  }

  @Put(':service')
  @HttpCode(204)
  @ServiceRoute({ summary: 'Stop one service from acting for a user', ...MANAGE_ACCESS, endsJobs: true })
  @ApiNoContentResponse()
  stop(@CurrentCaller() actor: Caller, @Param() { userId, service }: StopParams): Promise<void> {
    return this.stops.stop(userId, service, { actor });
  }

  @Delete(':service')
  @HttpCode(204)
  @ServiceRoute({ summary: 'Let a stopped service act again; never your own', ...MANAGE_ACCESS })
  @ApiNoContentResponse()
  async resume(@CurrentCaller() actor: Caller, @Param() { userId, service }: StopParams): Promise<void> {
    if (service !== actor.name && !(await this.stops.mayDecide(userId, { actor }))) throw STOPPED_BY_USER;
    await this.stops.resume(userId, service, { actor });
  }
}
