import { ApiProperty } from '@nestjs/swagger';
import { IDENTIFIER, TextField } from '../../server/http/fields.js';
import { UserParams } from '../user.dto.js';

export class StopParams extends UserParams {
  @TextField(IDENTIFIER, { description: "The name of an API key, or of a callers file's entry." })
  service!: string;
}

export class Stop {
  @ApiProperty() service!: string;
  @ApiProperty() createdAt!: Date;
}
