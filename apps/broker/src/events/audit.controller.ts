import { Controller, Get, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { ServiceRoute } from '../http/access.js';
import { ApiPageOf, type Page } from '../http/paging.js';
import { AuditEvent, AuditQuery } from './audit.dto.js';
import { AuditService } from './audit.service.js';

@ApiTags('Audit')
@Controller('v1/audit-events')
export class AuditController {
  constructor(private readonly audit: AuditService) {}

  @Get()
  @ServiceRoute('admin', 'Who did what, and which key received which token; newest first')
  @ApiPageOf(AuditEvent)
  list(@Query() query: AuditQuery): Promise<Page<AuditEvent>> {
    return this.audit.list(query);
  }
}
