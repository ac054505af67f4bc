import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { parseOrRefuse, Refusal } from '../refusal.js';

export type Endpoint = 'token' | 'register' | 'discovery' | 'platform';

export interface Fault {
  /** Default: `token`. */
  endpoint?: Endpoint;
  /** `lose-reply` and `rewrite` do the request's work first, and `stall` after `ms`; the others do none of it. */
  kind: 'reply' | 'hang' | 'reset' | 'endless' | 'lose-reply' | 'rewrite' | 'stall';
  /** How long a `stall` lasts. */
  ms?: number;
  status?: number;
  /** For `rewrite`, an object to merge into the real reply, in which null removes a field. */
  body?: unknown;
  headers?: Record<string, string>;
  /** Sends an object body form-encoded. */
  form?: boolean;
  /** Default: until cleared. */
  times?: number;
  /** Only token requests for this user's grants. */
  userId?: string;
}

/** One reply that is decided, with the request's work done, and waits to be sent. */
export interface HeldReply {
  /** Resolves once a request has been caught. */
  reached: Promise<void>;
  release(): void;
}

interface Catch extends Pick<Fault, 'endpoint' | 'userId'> {
  reach(): void;
  released: Promise<void>;
}

const MAX_FAULTS = 10_000;
const MAX_STALL_MS = 600_000;

export function isJsonObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const faultSchema = z
  .strictObject({
    endpoint: z.enum(['token', 'register', 'discovery', 'platform']).default('token'),
    kind: z.enum(['reply', 'hang', 'reset', 'endless', 'lose-reply', 'rewrite', 'stall']),
    ms: z.int().min(1).max(MAX_STALL_MS).optional(),
    status: z.int().min(200).max(599).optional(),
    body: z.unknown().optional(),
    headers: z
      .record(z.string().regex(/^[\w-]+$/), z.string().regex(/^[ -~]*$/, 'must be printable ASCII'))
      .optional(),
    form: z.boolean().optional(),
    times: z.int().min(1).optional(),
    userId: z.string().min(1).optional(),
  })
  .refine(({ kind, body }) => kind !== 'rewrite' || body === undefined || isJsonObject(body), {
    path: ['body'],
    error: 'must be an object for a rewrite',
  })
  .refine(({ kind, ms }) => (kind === 'stall') === (ms !== undefined), {
    path: ['ms'],
    error: 'must be given for a stall, and for nothing else',
  })
  .refine(({ endpoint, userId }) => userId === undefined || endpoint === 'token', {
    path: ['userId'],
    error: 'applies to the token endpoint only',
  });

function applies(
  to: Pick<Fault, 'endpoint' | 'userId'>,
  endpoint: Endpoint,
  userId?: string | null,
): boolean {
  return to.endpoint === endpoint && (to.userId === undefined || to.userId === userId);
}

/** The faults waiting for a request, and the responses that faults are holding open. */
export class FaultList {
  private waiting: Fault[] = [];
  private catches: Catch[] = [];
  private readonly held = new Set<ServerResponse>();

  add(input: unknown): void {
    const fault = parseOrRefuse(faultSchema, input);
    if (this.waiting.length >= MAX_FAULTS)
      throw new Refusal(409, 'too_many_faults', 'Clear the faults first');
    this.waiting.push(fault);
  }

  list(): Fault[] {
    return this.waiting.map((fault) => ({ ...fault }));
  }

  /** Uses the oldest matching fault once. */
  take(endpoint: Endpoint, userId?: string | null): Fault | undefined {
    const index = this.waiting.findIndex((fault) => applies(fault, endpoint, userId));
    const fault = this.waiting[index];
    if (fault?.times !== undefined && --fault.times === 0) this.waiting.splice(index, 1);
    return fault;
  }

  holdNextReply({ endpoint = 'token', userId }: Pick<Fault, 'endpoint' | 'userId'> = {}): HeldReply {
    let release = (): void => undefined;
    const released = new Promise<void>((resolve) => (release = resolve));
    const reached = new Promise<void>((reach) => this.catches.push({ endpoint, userId, reach, released }));
    return { reached, release };
  }

  /** Resolves when this reply may be sent. */
  async clearance(response: ServerResponse, endpoint: Endpoint, userId?: string | null): Promise<void> {
    const caught = this.catches.find((waiting) => applies(waiting, endpoint, userId));
    if (!caught) return;
    this.catches = this.catches.filter((other) => other !== caught);
    this.hold(response);
    caught.reach();
    await caught.released;
  }

  hold(response: ServerResponse): void {
    if (response.destroyed) return;
    this.held.add(response);
    response.once('close', () => this.held.delete(response));
  }

  clear(): void {
    this.waiting = [];
    this.catches = [];
    for (const response of this.held) response.destroy();
  }
}
