import type { Database } from '#database';

export interface EndedSessions {
  userKeys: number;
  browserSessions: number;
  consoleSessions: number;
}

/** Ends every credential that its holder can get anew without the operator. API keys and grants stay. */
export function endAllSessions(database: Database): Promise<EndedSessions> {
  return database.transaction(async (transaction) => {
    // Replicas watch this marker in place of each user key.
    await transaction.$executeRaw`SELECT mark_user_keys_ended()`;
    return {
      userKeys: (await transaction.userKey.deleteMany()).count,
      browserSessions: (await transaction.session.deleteMany()).count,
      consoleSessions: (await transaction.consoleSession.deleteMany()).count,
    };
  });
}
