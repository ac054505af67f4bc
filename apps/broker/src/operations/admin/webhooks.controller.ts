import { Body, Controller, Delete, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiAcceptedResponse, ApiCreatedResponse, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { type Caller, CurrentCaller } from '../../callers/caller.js';
import { UNLIMITED } from '../../callers/limits.js';
import { ServiceRoute } from '../../callers/service-route.js';
import {
  CreatedWebhook,
  Delivery,
  DeliveryParams,
  DeliveryQuery,
  NewWebhook,
  Resent,
  Webhook,
} from '../../events/webhooks/webhooks.dto.js';
import { WebhooksService } from '../../events/webhooks/webhooks.service.js';
import { AppPageQuery } from '../../server/apps/known-apps.js';
import { ApiPageOf, IdParams, type Page } from '../../server/http/paging.js';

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
  deliveries(@Param() { id }: IdParams, @Query() query: DeliveryQuery): Promise<Page<Delivery>> {
    return this.webhooks.deliveries(id, query);
  }

  @Post(':id/deliveries/:deliveryId/resend')
  @HttpCode(202)
  @ServiceRoute({ summary: 'Send a failed delivery again', scope: 'admin', limitedBy: UNLIMITED })
  @ApiAcceptedResponse({ type: Delivery })
  resend(@CurrentCaller() caller: Caller, @Param() params: DeliveryParams): Promise<Delivery> {
    return this.webhooks.resend(params, caller);
  }

  @Post(':id/resend')
  @HttpCode(202)
  @ServiceRoute({
    summary: "Send all of a webhook's failed deliveries again",
    scope: 'admin',
    limitedBy: UNLIMITED,
  })
  @ApiAcceptedResponse({ type: Resent })
  resendFailed(@CurrentCaller() caller: Caller, @Param() { id }: IdParams): Promise<Resent> {
    return this.webhooks.resendFailed(id, caller);
  }
}
