import { endAllSessions } from '../callers/sessions/end-sessions.js';
import { EventLog } from '../events/event-log.js';
import { TABLES } from '../operations/tables.js';
import { type OutputOptions, print } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

export function endSessions(options: OutputOptions): Promise<void> {
  return withServices(async (app, { database }) => {
    const ended = await endAllSessions(database, TABLES);
    await app.get(EventLog).record({ type: 'sessions.ended', actor: CLI_ACTOR, detail: ended });
    const { browserSessions, consoleSessions, userKeys } = ended;
    print(
      options,
      ended,
      `Ended browser sessions: ${browserSessions}; console sessions: ${consoleSessions}; user keys: ${userKeys}.`,
    );
  });
}
