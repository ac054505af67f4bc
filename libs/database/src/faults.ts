interface Fault {
  code?: string;
  originalCode?: string;
  kind?: string;
  message?: string;
  cause?: unknown;
  errors?: unknown[];
  meta?: { driverAdapterError?: unknown };
}

/** Prisma wraps the adapter's error, which wraps the driver's; what went wrong may be told at any depth. */
function cluesOf(error: unknown): string[] {
  if (typeof error !== 'object' || error === null) return [];
  const { code, originalCode, kind, message, cause, errors, meta } = error as Fault;
  const own = [code, originalCode, kind, message].filter((clue) => typeof clue === 'string');
  return [...own, ...[cause, meta?.driverAdapterError, errors?.[0]].flatMap(cluesOf)];
}

// SQLSTATE classes: connection, authorization, resources, operator intervention, system error. Then: read-only
// after a failover, no such database, deadlock and serialization failure, which a retry also cures.
const OUTAGE_CODE = /^((08|28|53|57|58)[0-9A-Z]{3}|25006|3D000|40P01|40001|P10\d\d|P202[48]|P203[47])$/;
const NETWORK_CODE =
  /^E(CONN(REFUSED|RESET|ABORTED)|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|(HOST|NET)(UNREACH|DOWN)|ADDRNOTAVAIL)$/;
const OUTAGE_TEXT =
  /^(DatabaseNotReachable|ConnectionClosed|SocketTimeout|TlsConnectionError)$|Connection terminated|timeout exceeded when trying to connect|Query read timeout|is not queryable|pool after calling end/;
const UNREACHABLE = /^ECONNREFUSED$|^DatabaseNotReachable$|timeout/i;

/** True when the database could not do the work just now, as opposed to a fault in the statement. */
export function isDatabaseOutage(error: unknown): boolean {
  return cluesOf(error).some((clue) =>
    [OUTAGE_CODE, NETWORK_CODE, OUTAGE_TEXT].some((pattern) => pattern.test(clue)),
  );
}

/** An outage that waiting may cure, unlike a wrong password. */
export function isDatabaseUnreachable(error: unknown): boolean {
  return cluesOf(error).some((clue) => UNREACHABLE.test(clue));
}

/** One sentence for the operator, without the password. */
export function describeDatabaseFault(error: unknown, databaseUrl: string): string {
  const { hostname, port, username, pathname } = new URL(databaseUrl);
  const server = `The database at ${hostname}:${port || 5432}`;
  const clues = cluesOf(error);
  const has = (pattern: RegExp): boolean => clues.some((clue) => pattern.test(clue));
  if (has(/^28...$|password/i)) {
    return `${server} refused the login of user "${username}": check the user and password in DATABASE_URL, or DATABASE_PASSWORD.`;
  }
  if (has(/^3D000$/))
    return `${server} has no database "${pathname.slice(1)}": create it, or correct DATABASE_URL.`;
  if (has(/^42501$/))
    return `${server} denied user "${username}" a privilege: make that user the database's owner.`;
  if (has(/^ENOTFOUND$|^EAI_AGAIN$/))
    return `${server} cannot be found: check the host name in DATABASE_URL.`;
  if (has(UNREACHABLE)) {
    return `${server} cannot be reached: check that it is running, and the host and port in DATABASE_URL.`;
  }
  return `${server} failed: ${(clues.at(-1) ?? 'no reason given').trim().replace(/\s+/g, ' ')}`;
}
