import { Body, Controller, Delete, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiAcceptedResponse, ApiCreatedResponse, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { UNLIMITED } from '../../callers/limits.js';
import { ServiceRoute } from '../../callers/service-route.js';
import { CreatedWebhook, Delivery, NewWebhook, Webhook } from '../../events/webhooks/webhooks.dto.js';
import { WebhooksService } from '../../events/webhooks/webhooks.service.js';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { ApiPageOf, IdParams, type Page, PageQuery } from '../../server/http/paging.js';

@ApiTags('Webhooks')
@Controller('v1/webhooks')
export class WebhooksController {
  constructor(private readonly webhooks: WebhooksService) {}

  @Post()
  @ServiceRoute({ summary: 'Add a webhook', scope: 'admin', limitedBy: UNLIMITED })
  @ApiCreatedResponse({ type: CreatedWebhook })
  create(@CurrentCaller() caller: Caller, @Body() body: NewWebhook): Promise<CreatedWebhook> {
    return this.webhooks.create(body, caller);
  }

  @Get()
  @ServiceRoute({ summary: 'List webhooks', scope: 'admin', limitedBy: UNLIMITED })
  @ApiPageOf(Webhook)
  list(@Query() query: AppPageQuery): Promise<Page<Webhook>> {
    return this.webhooks.list(query);
  }

  @Delete(':id')
  @HttpCode(204)
  @ServiceRoute({ summary: 'Delete a webhook and its deliveries', scope: 'admin', limitedBy: UNLIMITED })
  @ApiNoContentResponse()
  delete(@CurrentCaller() caller: Caller, @Param() { id }: IdParams): Promise<void> {
    return this.webhooks.delete(id, caller);
  }

  @Post(':id/test')
  @HttpCode(202)
  @ServiceRoute({ summary: 'Send a webhook.test event', scope: 'admin', limitedBy: UNLIMITED })
  @ApiAcceptedResponse({ type: Delivery })
  sendTest(@Param() { id }: IdParams): Promise<Delivery> {
    return this.webhooks.sendTest(id);
  }

  @Get(':id/deliveries')
  @ServiceRoute({ summary: "A webhook's deliveries, newest first", scope: 'admin', limitedBy: UNLIMITED })
  @ApiPageOf(Delivery)
  deliveries(@Param() { id }: IdParams, @Query() query: PageQuery): Promise<Page<Delivery>> {
    return this.webhooks.deliveries(id, query);
  }
}
