import { ApiProperty } from '@nestjs/swagger';
import { APP_NAME } from '../../server/apps/user-id.js';
import { ListField, plainText, TextField } from '../../server/http/fields.js';
import { PatchInput } from '../../server/http/input.pipe.js';

const DISPLAY_NAME = {
  pattern: /^(?=.*\S)[^\p{Cc}\p{Cs}]{1,60}$/u,
  expected: 'one line of 1 to 60 characters',
};

export class AppChanges extends PatchInput {
  @TextField(DISPLAY_NAME, { optional: true, description: "What the broker's pages call it." })
  displayName?: string | null;
  @ListField(plainText(512), {
    optional: true,
    mayBeEmpty: true,
    description: 'Where its links and sign-ins may return, such as https://app.example.com.',
  })
  returnOrigins?: string[] | null;
  @TextField(plainText(2048), {
    optional: true,
    description: 'Where the broker sends a browser that it does not know.',
  })
  accountUrl?: string | null;
}

export class AppParams {
  @TextField(APP_NAME) name!: string;
}

export class NewApp extends AppChanges {
  @TextField(APP_NAME) name!: string;
}

export class App {
  @ApiProperty() name!: string;
  @ApiProperty({ type: String, nullable: true }) displayName!: string | null;
  @ApiProperty({ type: [String] }) returnOrigins!: string[];
  @ApiProperty({ type: String, nullable: true }) accountUrl!: string | null;
  @ApiProperty() createdAt!: Date;
}
