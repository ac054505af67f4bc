import { ApiProperty } from '@nestjs/swagger';
import { UserParams } from '../../callers/user.dto.js';
import { WorkspaceInput } from '../../grants/connections/connections.dto.js';
import { TextField } from '../../server/http/fields.js';

export const SERVICE_ID = {
  pattern: /^\w[\w.-]{0,127}$/,
  expected: 'the id of an OSC service, such as eyevinn-test-adserver',
};

export class ServiceTokenRequest extends WorkspaceInput {
  @TextField(SERVICE_ID) serviceId!: string;

  @TextField(
    { pattern: /^[0-9a-f]{64}$/, expected: 'the SHA-256, in hex, of a service token that OSC refused' },
    { optional: true },
  )
  rejectedToken?: string;
}

export class ServiceParams extends UserParams {
  @TextField(SERVICE_ID) serviceId!: string;
}

export class ServiceToken {
  @ApiProperty() token!: string;
  @ApiProperty() serviceId!: string;
  @ApiProperty() expiresAt!: Date;
  @ApiProperty({ type: 'integer', description: 'Seconds.' }) expiresIn!: number;
  @ApiProperty() workspace!: string;
}

const INSTANCE = {
  title: 'Instance',
  type: 'object',
  required: ['name'],
  properties: {
    name: { type: 'string' },
    url: { type: 'string', description: 'Where the instance answers.' },
    _links: { type: 'object', description: 'The addresses at which OSC manages it.' },
  },
  // The service's own options.
  additionalProperties: true,
};

export class Instances {
  @ApiProperty({
    type: 'array',
    items: INSTANCE,
    description: 'As OSC lists them. Their options may hold secrets.',
  })
  items!: unknown[];
}
