import { randomBytes, timingSafeEqual } from 'node:crypto';
import { parse, serialize } from 'cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import { type BrokerClient, BrokerError, type Connection } from '#client';
import type { Job } from './job.js';
import type { Owner } from './workspace.js';

const COOKIE = 'example_session';
const LIFETIME_SECONDS = 8 * 3600;
const MAX_SESSIONS = 10_000;

class SessionEnded extends Error {}

export interface Notice {
  text: string;
  failed?: boolean;
}

export interface Session extends Owner {
  id: string;
  csrf: string;
  /** The session ends when this is disconnected. */
  signedInWith: Connection;
  /** All that the user has connected, as last read. `workspace` is the one that the start page shows. */
  workspaces: Owner['workspace'][];
  /** The latest in each workspace. */
  jobs: Map<Owner['workspace'], Job>;
  /** Shown once, on the next page. */
  notice?: Notice;
  lastForm?: { content: string; outcome: Promise<Notice | undefined> };
}

/** A session must not look ended and live on. */
export function endsSession(error: Error, { workspace, signedInWith }: Session): boolean {
  const disconnected = error instanceof BrokerError && error.code === 'not_connected';
  return error instanceof SessionEnded || (disconnected && workspace === signedInWith.workspace);
}

const randomSecret = (): string => randomBytes(32).toString('base64url');

function setCookie(reply: FastifyReply, value: string, maxAge: number): void {
  // Add `secure` when serving over HTTPS.
  reply.header(
    'set-cookie',
    serialize(COOKIE, value, { maxAge, path: '/', httpOnly: true, sameSite: 'lax' }),
  );
}

/** The application's own sessions, in memory. They hold who the visitor is, and no token. */
export class Sessions {
  private readonly byId = new LRUCache<string, Session>({ max: MAX_SESSIONS, ttl: LIFETIME_SECONDS * 1000 });

  constructor(private readonly broker: BrokerClient) {}

  start(request: FastifyRequest, reply: FastifyReply, signedInWith: Connection): void {
    this.byId.delete(this.find(request)?.id ?? '');
    const { userId, workspace } = signedInWith;
    const [id, csrf] = [randomSecret(), randomSecret()];
    this.byId.set(id, {
      id,
      csrf,
      userId,
      workspace,
      signedInWith,
      workspaces: [workspace],
      jobs: new Map(),
    });
    setCookie(reply, id, LIFETIME_SECONDS);
  }

  find({ headers }: FastifyRequest): Session | undefined {
    return this.byId.get(parse(headers.cookie ?? '')[COOKIE] ?? '');
  }

  /** A connection that is made anew has another `createdAt`, so it brings back no session from before a disconnect. */
  async requireConnected(session: Session): Promise<void> {
    const { userId, provider, workspace, createdAt } = session.signedInWith;
    const connections = await this.broker.listConnections(userId, { provider }).catch((error: unknown) => {
      // A key without `connections:read` knows only the connection that signed in.
      if (error instanceof BrokerError && error.code === 'forbidden') return [session.signedInWith];
      throw error;
    });
    if (!connections.some((each) => each.workspace === workspace && each.createdAt === createdAt))
      throw new SessionEnded();
    session.workspaces = connections.map((each) => each.workspace);
  }

  sentForm({ csrf }: Session, given: unknown): boolean {
    const bytes = Buffer.from(typeof given === 'string' ? given : '');
    return bytes.length === csrf.length && timingSafeEqual(bytes, Buffer.from(csrf));
  }

  end(request: FastifyRequest, reply: FastifyReply): void {
    this.byId.delete(this.find(request)?.id ?? '');
    setCookie(reply, '', 0);
  }
}
