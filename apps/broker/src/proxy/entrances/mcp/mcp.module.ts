import { Module } from '@nestjs/common';
import { CallersModule } from '../../../callers/callers.module.js';
import { TokensModule } from '../../../tokens/tokens.module.js';
import { ActivityModule } from '../../activity/activity.module.js';
import { ProxyModule } from '../../proxy.module.js';
import { Endpoint } from './endpoint.js';
import { Gateway } from './gateway.js';
import { McpController } from './mcp.controller.js';
import { UpstreamSessions } from './servers/upstream-sessions.js';
import { SignInHints } from './sign-in-hints.js';
import { ToolRecords } from './tool-records.js';

/** Imported only where there is a profile, because the SDK is slow to load. */
@Module({
  imports: [ActivityModule, CallersModule, ProxyModule, TokensModule],
  controllers: [McpController],
  providers: [Endpoint, Gateway, SignInHints, ToolRecords, UpstreamSessions],
})
export class McpModule {}
