import { readFileSync } from 'node:fs';
import { applyDecorators, Controller, Get, Header, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { BrowserRoute } from '../http/access.js';
import { Problem } from '../http/problem.js';
import { brandStyles } from './brand-colours.js';
import { STYLES } from './pages.js';

export function Stylesheet(name: string): MethodDecorator {
  return applyDecorators(
    Get(name),
    BrowserRoute(undefined, { asset: true }),
    Header('content-type', 'text/css; charset=utf-8'),
    Header('cache-control', 'public, max-age=3600'),
  );
}

@Controller('assets')
export class AssetsController {
  private readonly referenceStyles = readFileSync(new URL('reference.css', import.meta.url), 'utf8');

  constructor(private readonly settings: Settings) {}

  @Stylesheet('style.css')
  stylesheet(): string {
    return STYLES + brandStyles(this.settings.brand.colour);
  }

  @Get('logo')
  @BrowserRoute(undefined, { asset: true })
  logo(@Res() reply: FastifyReply): void {
    const { logo } = this.settings.brand;
    if (!logo) throw new Problem('not_found', 'There is nothing at this address.');
    void reply.type(logo.type).header('cache-control', 'public, max-age=3600').send(logo.bytes);
  }

  @Stylesheet('reference.css')
  referenceStylesheet(): string {
    return this.referenceStyles;
  }
}
