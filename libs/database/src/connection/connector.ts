import { EventEmitter } from 'node:events';
import { isDatabaseLate, takesNoWrites, timedOut } from '../faults.js';
import { dial } from './dial.js';
import { locateTables, type Placement } from './schema.js';
import { searchPathSetting, SERVER_SETTINGS, type ServerSetting, settingsFor } from './session-settings.js';
import { Session } from './session.js';
import { parseTarget, type Server, type Target } from './target.js';
import { isReadOnly, proveWrite, readOnlyFault, unconfirmedFault } from './writes.js';

/** So that a flood of requests does not become a flood of logins at a server that has just been found wanting. */
const REFUSAL_MEMORY_MS = 250;

// Even this could exceed a server's statement_timeout.
const FIRST_QUERY = `
  SET LOCAL statement_timeout TO 0;
  SELECT pg_backend_pid() AS pid, extract(epoch FROM pg_postmaster_start_time())::text AS started;
  ${SERVER_SETTINGS}`;
type FirstResults = [unknown, { rows: { pid: number; started: string }[] }, { rows: ServerSetting[] }];

export interface ConnectOptions {
  /** Per host, unless the URL has `connect_timeout`. */
  connectTimeoutMs?: number;
  /** No limit unless given. */
  queryTimeoutMs?: number;
  /** Refuse a server that takes no writes. Otherwise such a one is used when the URL names no better. */
  needsWrites?: boolean;
}

/** Opens the sessions to one URL, and keeps them all on the one server that takes writes. */
export class Connector extends EventEmitter<{ retired: [] }> {
  readonly target: Target;
  needsWrites: boolean;
  private placement?: Placement;
  /** Tried first, so that a host that is down does not delay every connection. */
  private lastUsed?: Server;
  private serverStartedAt?: string;
  private provenStartedAt?: string;
  private current = new WeakSet<Session>();
  private proofsDemanded = 0;
  private proofsGiven = 0;
  private refusal?: { error: unknown; until: number };

  constructor(
    url: string,
    private readonly options: ConnectOptions = {},
  ) {
    super();
    this.target = parseTarget(url);
    const demand = this.target.parameters.target_session_attrs;
    this.needsWrites = options.needsWrites ?? (demand === 'read-write' || demand === 'primary');
  }

  /** About the URL, and once a session has been opened, about the schema. */
  get warnings(): string[] {
    return [...this.target.warnings, this.placement?.warning ?? []].flat();
  }

  isCurrent(session: Session): boolean {
    return this.current.has(session);
  }

  /** No session that is open now is to be used again. */
  retireAll(): void {
    this.current = new WeakSet();
    this.emit('retired');
  }

  /**
   * For a server whose commits hang. It would still answer reads, and would tell a repeated write that its work is
   * done though no standby has it. So nothing more is asked of a server until it has confirmed a write.
   */
  demandProof(): void {
    this.proofsDemanded++;
    this.retireAll();
  }

  async open(): Promise<Session> {
    if (this.refusal && performance.now() < this.refusal.until) throw this.refusal.error;
    const servers = [...new Set([this.lastUsed ?? [], this.target.servers].flat())];
    const failures = new Map<Server, unknown>();
    for (const server of servers) {
      try {
        return await this.openAt(server, this.needsWrites || servers.length > 1);
      } catch (error) {
        failures.set(server, error);
      }
    }
    const readable = servers.find((server) => takesNoWrites(failures.get(server)));
    if (readable && !this.needsWrites) return this.openAt(readable, false);
    const errors = [...failures.values()];
    const error = errors.find((each) => !isDatabaseLate(each)) ?? errors.find(takesNoWrites) ?? errors[0];
    if (takesNoWrites(error)) this.refusal = { error, until: performance.now() + REFUSAL_MEMORY_MS };
    throw error;
  }

  private async openAt(server: Server, needsWrites: boolean): Promise<Session> {
    const timeoutMs = this.target.connectTimeoutMs ?? this.options.connectTimeoutMs ?? 10_000;
    const session = new Session(await dial(this.target, server, timeoutMs));
    session.timeoutMs = timeoutMs;
    try {
      const startedAt = await this.prepare(session);
      if (needsWrites) await this.requireWrites(session, startedAt);
      // Another server has taken over. Sessions at the old one may look healthy for long, or hang one by one.
      if (startedAt !== (this.serverStartedAt ?? startedAt)) this.retireAll();
      this.serverStartedAt = startedAt;
    } catch (error) {
      void session.end();
      throw error;
    }
    this.lastUsed = server;
    this.current.add(session);
    session.timeoutMs = Number(this.target.parameters.query_timeout) || this.options.queryTimeoutMs;
    return session;
  }

  /** Returns when the server started, which tells one server from another. */
  private async prepare(session: Session): Promise<string | undefined> {
    const [, { rows }, found] = (await session.query(FIRST_QUERY)) as unknown as FirstResults;
    // A pooler that shares backends has to make up the process id that it announces.
    session.direct = rows[0]?.pid === (session.client as { processID?: number }).processID;
    const settings = settingsFor(found.rows, this.target);
    let placement = this.placement;
    if (!placement?.settled) {
      await session.adopt(settings);
      this.placement = placement = await locateTables(session, this.target);
    }
    session.schema = placement.schema;
    await session.adopt([...settings, searchPathSetting(placement.schema)]);
    return rows[0]?.started;
  }

  private async requireWrites(session: Session, startedAt?: string): Promise<void> {
    if (await isReadOnly(session)) throw readOnlyFault();
    const { proofsDemanded } = this;
    // A server that is not the one in use may be a replaced primary, which says that it takes writes.
    const isOtherServer = this.needsWrites && this.placement?.settled && startedAt !== this.provenStartedAt;
    if (proofsDemanded === this.proofsGiven && !isOtherServer) return;
    await proveWrite(session).catch((error: Error) => {
      throw timedOut(error) ? unconfirmedFault() : error;
    });
    this.provenStartedAt = startedAt;
    this.proofsGiven = Math.max(this.proofsGiven, proofsDemanded);
  }
}

/** The one way from a URL to a connection: its hosts and TLS, the broker's settings, and the tables' schema. */
export async function connect(url: string, options?: ConnectOptions): Promise<Session> {
  return new Connector(url, options).open();
}
