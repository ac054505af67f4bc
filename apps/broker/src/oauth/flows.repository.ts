import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database, type Prisma, type Rows, type Transaction } from '#database';
import { hashSecret, Keyring } from '#keyring';
import type { Beginning } from '../grants/connections/rules/endings.repository.js';
import { appOf } from '../server/apps/user-id.js';
import { FLOW_MS, LINK_MS, TICKET_MS } from './lifetimes.js';
import { FLOW_SECRETS } from './oauth.tables.js';

/** started → settling (a callback has it) → settled → redeemed (its ticket is spent). */
export type Stage = 'started' | 'settling' | 'settled' | 'redeemed';

/** How a flow ended, kept so that a repeated callback ends the same way. */
export interface Outcome {
  ticket?: string;
  sessionId?: string;
  pageSessionId?: string;
  error?: string;
  description?: string;
}

/** A connection that its owner gives a new consent for, from their own page. */
export interface ReconnectTarget {
  id: string;
  owner: string;
}

/** Kept for as long as the flow is. */
interface LastingSecrets {
  /** Undefined for the default application. */
  app?: string;
  /** It only proves who the user is, and stores no grant. */
  identifyOnly?: boolean;
  /** Lets the browser that opened the link start again. */
  linkId?: string;
  reconnect?: ReconnectTarget;
  /** Of the code or error that settled the flow. Tells a repeated callback from a second answer. */
  answerHash?: string;
}

export interface FlowSecrets extends LastingSecrets {
  verifier?: string;
  code?: string;
  callbackFields?: Record<string, string>;
  outcome?: Outcome;
}

export type Flow = Omit<Rows.Flow, 'secrets'> & FlowSecrets & { link: Rows.ConnectLink | null };

type NewFlow = Omit<Prisma.FlowCreateManyInput, 'id' | 'secrets' | 'expiresAt'>;

export function beginningOf({ createdAt, apiKeyId }: Rows.ConnectLink): Beginning {
  return { begunAt: createdAt, callerIds: [apiKeyId] };
}

function lastingSecretsOf({ app, identifyOnly, linkId, reconnect, answerHash }: Flow): LastingSecrets {
  return { app, identifyOnly, linkId, reconnect, answerHash };
}

/** A replica of an earlier release would take any of these for a sign-in to the default application, so it must not find them. */
export function flowHashOf(secret: string, { reconnect, app, identifyOnly }: LastingSecrets): string {
  return (reconnect ? 'reconnect:' : app || identifyOnly ? 'app:' : '') + hashSecret(secret);
}

function everyHashOf(secret: string): string[] {
  return ['', 'reconnect:', 'app:'].map((prefix) => prefix + hashSecret(secret));
}

@Injectable()
export class FlowsRepository {
  constructor(
    private readonly database: Database,
    private readonly keyring: Keyring,
  ) {}

  async createLink(link: Omit<Prisma.ConnectLinkCreateManyInput, 'expiresAt'>): Promise<Rows.ConnectLink> {
    const expiresAt = await this.database.timeIn(LINK_MS);
    return this.database.prisma.connectLink.create({ data: { ...link, expiresAt } });
  }

  async findOpenLink(linkId: string): Promise<Rows.ConnectLink | null> {
    const where = {
      idHash: hashSecret(linkId),
      completed: false,
      expiresAt: { gt: await this.database.timeIn() },
    };
    return this.database.prisma.connectLink.findFirst({ where });
  }

  /** False if another browser has opened the link. Nobody can tell which is its owner's, so it then goes with its flows. */
  async bindLink({ idHash }: Rows.ConnectLink, browserHash: string): Promise<boolean> {
    const where = { idHash, OR: [{ browserHash: null }, { browserHash }] };
    const { connectLink } = this.database.prisma;
    if ((await connectLink.updateMany({ where, data: { browserHash } })).count === 1) return true;
    await connectLink.deleteMany({ where: { idHash, completed: false } });
    return false;
  }

  async create(flow: NewFlow, secrets: FlowSecrets): Promise<void> {
    const id = randomUUID();
    const expiresAt = await this.database.timeIn(FLOW_MS);
    await this.database.prisma.flow.create({
      data: { ...flow, id, expiresAt, secrets: this.seal(id, secrets) },
    });
  }

  findByState(state: string): Promise<Flow | undefined> {
    return this.find({ stateHash: { in: everyHashOf(state) } });
  }

  findByTicket(ticket: string): Promise<Flow | undefined> {
    return this.find({ ticketHash: { in: everyHashOf(ticket) } });
  }

  /** True for exactly one of those who try at the same time. */
  async advance({ id }: Flow, from: Stage, to: Stage): Promise<boolean> {
    const { count } = await this.database.prisma.flow.updateMany({
      where: { id, stage: from },
      data: { stage: to },
    });
    return count === 1;
  }

  /** As `advance`, back to settling, for a flow that has given neither a ticket nor a session. */
  async reopen({ id }: Flow): Promise<boolean> {
    const where = { id, stage: 'settled', ticketHash: null, userId: null };
    return (await this.database.prisma.flow.updateMany({ where, data: { stage: 'settling' } })).count === 1;
  }

  async settle(
    flow: Flow,
    secrets: FlowSecrets,
    signedIn?: { userId: string; workspace: string },
    db: Transaction = this.database.prisma,
  ): Promise<void> {
    const ticket = secrets.outcome?.ticket;
    const data = {
      ...signedIn,
      stage: 'settled',
      secrets: this.seal(flow.id, { ...lastingSecretsOf(flow), ...secrets }),
      ticketHash: ticket && flowHashOf(ticket, flow),
      expiresAt: await this.database.timeIn(TICKET_MS, db),
    };
    await db.flow.updateMany({ where: { id: flow.id }, data });
  }

  async dropHeldCode(flow: Flow): Promise<void> {
    const { id, outcome } = flow;
    await this.database.prisma.flow.updateMany({
      where: { id },
      data: { secrets: this.seal(id, { ...lastingSecretsOf(flow), outcome }) },
    });
  }

  /** False if it was so already. */
  async setLinkCompleted({ idHash }: Rows.ConnectLink, completed: boolean): Promise<boolean> {
    const where = { idHash, completed: !completed };
    return (await this.database.prisma.connectLink.updateMany({ where, data: { completed } })).count === 1;
  }

  private async find(where: Prisma.FlowWhereInput): Promise<Flow | undefined> {
    const row = await this.database.prisma.flow.findFirst({
      where: { ...where, expiresAt: { gt: await this.database.timeIn() } },
      include: { link: true },
    });
    if (!row) return undefined;
    const { secrets, ...flow } = row;
    return {
      ...flow,
      // A replica of an earlier release may have opened the link, and noted no application.
      app: appOf(flow.link?.userId),
      ...(JSON.parse(this.keyring.open(secrets, FLOW_SECRETS.context(row.id))) as FlowSecrets),
    };
  }

  private seal(id: string, secrets: FlowSecrets): Buffer<ArrayBuffer> {
    return this.keyring.seal(JSON.stringify(secrets), FLOW_SECRETS.context(id));
  }
}
