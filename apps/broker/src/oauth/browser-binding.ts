import { Injectable } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { randomSecret } from '#keyring';
import { Cookies } from '../server/http/cookies.js';
import { FLOW_MS, TICKET_MS } from './lifetimes.js';

const NAME = /^flow_[\w-]{8}$/;
const VALUE = /^[\w-]{43}$/;

/**
 * The cookie that ties a flow to the browser that began it. A browser's flows share one, so they cannot pile
 * up; its name is random, so two tabs that both start without one do not overwrite each other.
 */
@Injectable()
export class BrowserBinding {
  constructor(private readonly cookies: Cookies) {}

  establish(reply: FastifyReply): string {
    const [name, value] = this.entries(reply.request)[0] ?? [`flow_${randomSecret(6)}`, randomSecret()];
    this.cookies.set(reply, name, value, (FLOW_MS + TICKET_MS) / 1000);
    return value;
  }

  presented(request: FastifyRequest): string[] {
    return this.entries(request).map(([, value]) => value);
  }

  private entries(request: FastifyRequest): [string, string][] {
    return [...this.cookies.all(request)].filter(([name, value]) => NAME.test(name) && VALUE.test(value));
  }
}
