import { endAllSessions } from '../../callers/sessions/end-sessions.js';
import { type OutputOptions, print } from './output.js';
import { withServices } from './with-services.js';

export function endSessions(options: OutputOptions): Promise<void> {
  return withServices(async (_app, { database }) => {
    const ended = await endAllSessions(database);
    const { browserSessions, consoleSessions, userKeys } = ended;
    print(
      options,
      ended,
      `Ended browser sessions: ${browserSessions}; console sessions: ${consoleSessions}; user keys: ${userKeys}.`,
    );
  });
}
