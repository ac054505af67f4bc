import type { INestApplicationContext } from '@nestjs/common';
import { Database } from '#database';
import { UserParams } from '../callers/user.dto.js';
import { AppFilterField, requireAppFilter } from '../server/apps/known-apps.js';
import { qualifiedId } from '../server/apps/user-id.js';
import { validated } from '../server/http/input.pipe.js';

class NamedUser extends UserParams {
  @AppFilterField() app?: string;
}

/** The stored id of the user whom a command names, with `--app`. */
export async function storedIdOf(
  services: INestApplicationContext,
  userId: string,
  app?: string,
): Promise<string> {
  validated(NamedUser, { userId, app });
  await requireAppFilter(services.get(Database).prisma, app);
  return qualifiedId(app, userId);
}
