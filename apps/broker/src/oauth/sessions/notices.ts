import { Injectable } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { Keyring } from '#keyring';
import { Cookies } from '../../server/http/cookies.js';
import { NOTICE_MS } from '../lifetimes.js';
import type { Notice } from '../outcomes.js';
import { openJson, sealJson } from '../sealed-json.js';

const COOKIE = 'notice';

/** What the start page says once, about what just happened. It travels in a cookie, since anyone can write an address. */
@Injectable()
export class Notices {
  constructor(
    private readonly cookies: Cookies,
    private readonly keyring: Keyring,
    private readonly settings: Settings,
  ) {}

  leave(reply: FastifyReply, notice: Notice): void {
    this.cookies.set(reply, COOKIE, sealJson(this.keyring, notice, COOKIE), NOTICE_MS / 1000);
  }

  redirectHome(reply: FastifyReply, notice: Notice): void {
    this.leave(reply, notice);
    reply.redirect(`${this.settings.publicUrl}/`, 303);
  }

  take(reply: FastifyReply): Notice | undefined {
    const sealed = this.cookies.all(reply.request).get(COOKIE);
    if (!sealed) return undefined;
    this.cookies.clear(reply, COOKIE);
    return openJson(this.keyring, sealed, COOKIE);
  }
}
