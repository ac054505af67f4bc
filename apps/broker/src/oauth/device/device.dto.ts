import { ApiProperty } from '@nestjs/swagger';
import type { Params } from '#providers';
import { ParamsField } from '../../grants/providers/accounts.js';
import { IDENTIFIER, TextField } from '../../server/http/fields.js';
import { ScopesField } from '../oauth.dto.js';

const DEVICE_STATUSES = ['pending', 'completed', 'denied', 'expired', 'failed'] as const;
export type DeviceStatus = (typeof DEVICE_STATUSES)[number];

export class NewDeviceFlow {
  @TextField(IDENTIFIER) userId!: string;
  @TextField(IDENTIFIER) provider!: string;
  @ScopesField() scopes?: string[];
  @ParamsField() params?: Params;
}

export class StartedDeviceFlow {
  @ApiProperty() id!: string;
  @ApiProperty() userCode!: string;
  @ApiProperty() verificationUri!: string;
  @ApiProperty({ type: String, nullable: true }) verificationUriComplete!: string | null;
  @ApiProperty() expiresAt!: Date;
}

export class DeviceFlowState {
  @ApiProperty({ enum: DEVICE_STATUSES }) status!: DeviceStatus;
  @ApiProperty({
    type: String,
    nullable: true,
    description: "The provider's error code, or `disconnected` or `key_revoked`.",
  })
  error!: string | null;
}
