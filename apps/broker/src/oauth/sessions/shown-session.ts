import type { FastifyRequest } from 'fastify';
import { bareId } from '../../server/apps/user-id.js';
import { EXPECTED_SESSION_HEADERS, requireExpectedSession } from '../../server/http/expected-session.js';

/** Not validated as a class, since the session's routes accept any body. */
export function formField({ body }: FastifyRequest, name: string): string | undefined {
  const value = (body as Record<string, unknown> | null | undefined)?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** A script names the session that its page shows in headers, and a form in fields of the same names. */
export function requireShownSession(
  request: FastifyRequest,
  { userId, workspace }: { userId: string; workspace: string },
): void {
  const fields = EXPECTED_SESSION_HEADERS.map((name) => [name, formField(request, name)] as const);
  requireExpectedSession(
    { ...Object.fromEntries(fields), ...request.headers },
    { userId: bareId(userId), workspace },
  );
}
