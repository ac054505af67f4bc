import { Module } from '@nestjs/common';
import { Settings } from '#config';
import { Http } from '#providers';
import { ClientsRepository } from './clients.repository.js';
import { ClientsService } from './clients.service.js';
import { ProviderRegistry } from './provider-registry.js';

@Module({
  providers: [
    { provide: Http, inject: [Settings], useFactory: (settings: Settings) => new Http(settings) },
    ClientsRepository,
    ClientsService,
    ProviderRegistry,
  ],
  exports: [Http, ClientsService, ProviderRegistry],
})
export class ProvidersModule {}
