import { Controller, Get, Header, Param } from '@nestjs/common';
import { clientDocumentOf } from '#providers';
import { BrowserRoute } from '../../server/http/access.js';
import { IDENTIFIER, TextField } from '../../server/http/fields.js';
import { NOTHING_HERE } from '../../server/http/problem.js';
import { ProviderRegistry } from './provider-registry.js';

class DocumentParams {
  @TextField(IDENTIFIER) provider!: string;
}

@Controller('auth/clients')
export class ClientDocumentsController {
  constructor(private readonly providers: ProviderRegistry) {}

  @Get(':provider')
  @BrowserRoute(undefined, { errorPage: false })
  @Header('cache-control', 'public, max-age=3600')
  async read(@Param() params: DocumentParams): Promise<object> {
    const provider = this.providers.find(params.provider);
    const document = provider && (await clientDocumentOf(provider));
    if (!document) throw NOTHING_HERE;
    return document;
  }
}
