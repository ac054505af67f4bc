import { Injectable } from '@nestjs/common';
import { problemOf } from '../../server/http/problem-of.js';
import type { ProblemCode } from '../../server/http/problem.js';
import { TokensService } from '../../tokens/tokens.service.js';
import type { ProxyCall } from '../proxy-call.js';
import type { Credential } from '../upstreams/upstream.js';
import { Send } from './send.js';

const ABOUT_THE_GRANT: ProblemCode[] = ['not_connected', 'reconnect_required', 'workspace_suspended'];

/** The credential is replaced even if the body cannot be sent again, so that the caller's own next try works. */
@Injectable()
export class RetryOn401 {
  constructor(
    private readonly send: Send,
    private readonly tokens: TokensService,
  ) {}

  run(call: ProxyCall): Promise<void> | void {
    if (call.reply.status === 401) return this.retry(call);
  }

  private async retry(call: ProxyCall): Promise<void> {
    call.sent = false;
    const body = await call.upload.whole();
    call.waitFor('broker');
    const credential = await this.replacement(call);
    if (!credential || !body) return;
    call.reply.discard();
    call.credential = credential;
    await this.send.run(call);
  }

  /** Without one the caller gets upstream's 401, unless the grant has ended: an API may answer 401 to a good token. */
  private async replacement({ credential, grant }: ProxyCall): Promise<Credential | undefined> {
    try {
      return await credential.replace();
    } catch (error) {
      if ((problemOf(error)?.code ?? 'not_connected') === 'not_connected') throw error;
    }
    await this.tokens.reread(grant!).catch((error: unknown) => {
      if (ABOUT_THE_GRANT.some((code) => code === problemOf(error)?.code)) throw error;
    });
    return undefined;
  }
}
