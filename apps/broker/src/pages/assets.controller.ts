import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Controller, Get, Header } from '@nestjs/common';
import { BrowserRoute } from '../http/access.js';
import { PAGES_DIRECTORY } from './pages.js';

@Controller('assets')
export class AssetsController {
  private readonly styles = readFileSync(join(PAGES_DIRECTORY, 'style.css'), 'utf8');

  @Get('style.css')
  @BrowserRoute(undefined, { asset: true })
  @Header('content-type', 'text/css; charset=utf-8')
  @Header('cache-control', 'public, max-age=3600')
  style(): string {
    return this.styles;
  }
}
