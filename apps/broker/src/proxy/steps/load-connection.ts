import { Injectable } from '@nestjs/common';
import type { StoredToken } from '../../grants/connections/stored-token.js';
import { TokensService } from '../../tokens/tokens.service.js';
import type { ProxyCall } from '../proxy-call.js';

/** As late as can be, so that a call which is refused anyway costs no read and no refresh. */
@Injectable()
export class LoadConnection {
  constructor(private readonly tokens: TokensService) {}

  run(call: ProxyCall): Promise<unknown> | void {
    if (!call.grant) return this.load(call);
  }

  async load(call: ProxyCall): Promise<StoredToken> {
    return (call.grant = await this.tokens.valid(call.request.caller, call.request.connection));
  }
}
