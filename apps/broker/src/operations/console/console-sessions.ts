import { createHmac } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { parse, serialize } from 'cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Settings } from '#config';
import { Database } from '#database';
import { randomSecret, secretsMatch } from '#keyring';
import { basePathOf } from '../../server/http/server-options.js';

const COOKIE = 'broker_console';
const SESSION_SECONDS = 8 * 3600;
const NOTICE_COOKIE = 'broker_console_notice';
const NOTICE_SECONDS = 60;
/** Even at four bytes each, they fit a cookie. */
const MAX_NOTICE_CHARACTERS = 700;

/** What is stored is keyed with the admin key, so changing that key ends every session. */
@Injectable()
export class ConsoleSessions {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  async begin(reply: FastifyReply): Promise<void> {
    const id = randomSecret();
    const expiresAt = await this.database.timeIn(SESSION_SECONDS * 1000);
    await this.database.prisma.consoleSession.create({ data: { idHash: this.digest('id', id), expiresAt } });
    this.setCookie(reply, COOKIE, id, SESSION_SECONDS);
  }

  /** The token that this session's forms must carry, or undefined without a session. */
  async csrfTokenOf(request: FastifyRequest): Promise<string | undefined> {
    const id = idIn(request);
    if (id === '') return undefined;
    const where = { idHash: this.digest('id', id), expiresAt: { gt: await this.database.timeIn() } };
    return (await this.database.prisma.consoleSession.count({ where })) > 0
      ? this.digest('csrf', id)
      : undefined;
  }

  async end(reply: FastifyReply): Promise<void> {
    await this.database.prisma.consoleSession.deleteMany({
      where: { idHash: this.digest('id', idIn(reply.request)) },
    });
    this.setCookie(reply, COOKIE, '', 0);
  }

  /** For the next page. It is signed, so that neither a link nor a neighbouring site can put words there. */
  leaveNotice(reply: FastifyReply, notice: string): void {
    const text = Buffer.from([...notice].slice(0, MAX_NOTICE_CHARACTERS).join('')).toString('base64url');
    this.setCookie(reply, NOTICE_COOKIE, this.signed(reply.request, text), NOTICE_SECONDS);
  }

  takeNotice(reply: FastifyReply): string | undefined {
    const value = parse(reply.request.headers.cookie ?? '')[NOTICE_COOKIE];
    if (!value) return undefined;
    this.setCookie(reply, NOTICE_COOKIE, '', 0);
    const [text = ''] = value.split('.');
    const genuine = secretsMatch(value, this.signed(reply.request, text));
    return genuine ? Buffer.from(text, 'base64url').toString() : undefined;
  }

  /** 32 bytes that only this session's sending of this very form gives, and that are stored nowhere. */
  deriveFrom(request: FastifyRequest, purpose: string): Buffer {
    const form = JSON.stringify([idIn(request), request.routeOptions.url, request.body]);
    return Buffer.from(this.digest(`form ${purpose}`, form), 'hex');
  }

  private signed(request: FastifyRequest, text: string): string {
    return `${text}.${this.digest('notice', JSON.stringify([idIn(request), text]))}`;
  }

  private digest(purpose: string, id: string): string {
    return createHmac('sha256', this.settings.adminKey).update(`console ${purpose} ${id}`).digest('hex');
  }

  private setCookie(reply: FastifyReply, name: string, value: string, maxAge: number): void {
    const { internalPort, publicUrl } = this.settings;
    // PUBLIC_URL says nothing about the internal port, which is often reached over a plain tunnel.
    const secure =
      internalPort === undefined ? publicUrl.startsWith('https:') : reply.request.protocol === 'https';
    const path = `${basePathOf(this.settings)}/console`;
    reply.header(
      'set-cookie',
      serialize(name, value, { httpOnly: true, sameSite: 'strict', secure, path, maxAge }),
    );
  }
}

function idIn({ headers }: FastifyRequest): string {
  return parse(headers.cookie ?? '')[COOKIE] ?? '';
}
