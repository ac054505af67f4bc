import { readFileSync } from 'node:fs';
import { applyDecorators, Controller, Get, Header, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings } from '#config';
import { BrowserRoute } from '../http/access.js';
import { NOTHING_HERE } from '../http/problem.js';
import { brandStyles } from './brand-colours.js';
import { STYLES } from './pages.js';

function Stylesheet(name: string): MethodDecorator {
  return applyDecorators(
    Get(name),
    BrowserRoute(undefined, { asset: true }),
    Header('content-type', 'text/css; charset=utf-8'),
    Header('cache-control', 'public, max-age=3600'),
  );
}

const [REFERENCE_STYLES, CONSOLE_STYLES] = ['reference.css', '../../operations/console/console.css'].map(
  (path) => readFileSync(new URL(path, import.meta.url), 'utf8'),
);

@Controller('assets')
export class AssetsController {
  constructor(private readonly settings: Settings) {}

  @Stylesheet('style.css')
  stylesheet(): string {
    return STYLES + brandStyles(this.settings.brand.colour);
  }

  @Get('logo')
  @BrowserRoute(undefined, { asset: true })
  logo(@Res() reply: FastifyReply): void {
    const { logo } = this.settings.brand;
    if (!logo) throw NOTHING_HERE;
    void reply.type(logo.type).header('cache-control', 'public, max-age=3600').send(logo.bytes);
  }

  @Stylesheet('reference.css')
  referenceStylesheet(): string {
    return REFERENCE_STYLES!;
  }

  @Stylesheet('console.css')
  consoleStylesheet(): string {
    return CONSOLE_STYLES!;
  }
}
