import { Controller, Get } from '@nestjs/common';
import { ApiOkResponse, ApiProperty, ApiTags } from '@nestjs/swagger';
import { SingleFlight } from '#concurrency';
import { Database, describeDatabaseFault, isDatabaseOutage } from '#database';
import { Keyring } from '#keyring';
import { missingKeyIds } from '../encryption/key-check.js';
import { ProbeRoute } from '../../server/http/access.js';
import { Problem } from '../../server/http/problem.js';

class Health {
  @ApiProperty({ enum: ['ok'] }) status!: 'ok';
}

@ApiTags('Health')
@Controller()
export class HealthController {
  // The route is open to anyone, and must not be a way to fill the pool.
  private readonly checks = new SingleFlight<string[]>();

  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
  ) {}

  @Get('healthz')
  @ProbeRoute('The process is up')
  @ApiOkResponse({ type: Health })
  live(): Health {
    return { status: 'ok' };
  }

  @Get('readyz')
  @ProbeRoute('The database takes writes, and its keys are at hand')
  @ApiOkResponse({ type: Health })
  async ready(): Promise<Health> {
    const missing = await this.checks.run('', () => this.check());
    if (missing.length === 0) return { status: 'ok' };
    throw new Problem(
      'storage_unavailable',
      "Another replica seals with a key that is not in this one's settings.",
    );
  }

  private async check(): Promise<string[]> {
    try {
      await this.database.checkWrites();
      return await missingKeyIds({ database: this.database, keyring: this.keyring });
    } catch (error) {
      if (!isDatabaseOutage(error)) throw error;
      throw Object.assign(new Problem('storage_unavailable', describeDatabaseFault(error)), { cause: error });
    }
  }
}
