import { Injectable } from '@nestjs/common';
import { RateLimiter } from '#concurrency';
import { cleanKey, objectionToKey, type Provider } from '#providers';
import { ProviderRegistry } from '../../grants/providers/provider-registry.js';
import { NOTHING_HERE } from '../../server/http/problem.js';
import { Logger } from '../../server/runtime/logger.js';
import { CallbackService } from '../callback.service.js';
import type { Flow } from '../flows.repository.js';

/** The API sees the broker's address, and may bar it for everyone after a run of wrong keys. */
const TRIES_PER_MINUTE = 10;

export type KeyFault = 'malformed' | 'refused' | 'unchecked' | 'too_many' | 'answered';

export interface KeyFlow {
  state: string;
  flow: Flow;
  provider: Provider;
}

/** Takes a key in the place of a consent. From there on, the flow is like any other. */
@Injectable()
export class KeyFormService {
  private readonly tries = new RateLimiter({ windowMs: 60_000, fixedWindow: true, maxKeys: 5000 });

  constructor(
    private readonly callbacks: CallbackService,
    private readonly providers: ProviderRegistry,
    private readonly logger: Logger,
  ) {}

  async find(state: string, bindings: string[]): Promise<KeyFlow> {
    const flow = await this.callbacks.flowOfBrowser(state, bindings);
    const provider = this.providers.of(flow.link ?? flow);
    if (!provider.takesKey) throw NOTHING_HERE;
    return { state, flow, provider };
  }

  /** A key that has a fault leaves the flow open for another. */
  async submit({ state, flow, provider }: KeyFlow, pasted: string): Promise<KeyFault | undefined> {
    if (flow.link?.completed) return 'answered';
    const key = cleanKey(pasted, provider.definition);
    if (key === undefined) return 'malformed';
    if (this.tries.take(flow.linkHash ?? flow.browserHash, TRIES_PER_MINUTE) > 0) return 'too_many';
    const objection = await objectionToKey(provider, key);
    if (objection?.kind === 'dead') return 'refused';
    if (!objection)
      return (await this.callbacks.answer(flow, provider, { state, code: key })) ? undefined : 'answered';
    this.logger.warn(
      { provider: provider.name, detail: objection.detail },
      'A key could not be tried at verifyUrl.',
    );
    return 'unchecked';
  }

  async cancel({ state, flow, provider }: KeyFlow): Promise<KeyFault | undefined> {
    return (await this.callbacks.answer(flow, provider, { state, error: 'access_denied' }))
      ? undefined
      : 'answered';
  }
}
