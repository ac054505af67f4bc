export { Database, READ_CONNECTIONS, type Transaction } from './database.js';
export { DatabaseClock } from './database-clock.js';
export { type EmbeddedPostgres, freePort, startEmbeddedPostgres } from './embedded/embedded-postgres.js';
export { describeDatabaseFault, isDatabaseOutage, isDatabaseUnreachable } from './faults.js';
export { Prisma } from './generated/client.js';
export type * as Rows from './generated/client.js';
export { LockBusyError, withLock } from './locks.js';
export { migrate, migrationStatus } from './migrations.js';
