import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { parseOrRefuse, Refusal } from '../refusal.js';

export type Endpoint = 'token' | 'register' | 'discovery' | 'platform';

export interface Fault {
  /** Default: `token`. */
  endpoint?: Endpoint;
  /** `lose-reply` and `rewrite` do the request's work first; the others do none of it. */
  kind: 'reply' | 'hang' | 'reset' | 'endless' | 'lose-reply' | 'rewrite';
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

const MAX_FAULTS = 10_000;

export function isJsonObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const faultSchema = z
  .strictObject({
    endpoint: z.enum(['token', 'register', 'discovery', 'platform']).default('token'),
    kind: z.enum(['reply', 'hang', 'reset', 'endless', 'lose-reply', 'rewrite']),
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
  .refine(({ endpoint, userId }) => userId === undefined || endpoint === 'token', {
    path: ['userId'],
    error: 'applies to the token endpoint only',
  });

/** The faults waiting for a request, and the responses that faults are holding open. */
export class FaultList {
  private waiting: Fault[] = [];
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
    const index = this.waiting.findIndex(
      (fault) => fault.endpoint === endpoint && (fault.userId === undefined || fault.userId === userId),
    );
    const fault = this.waiting[index];
    if (fault?.times !== undefined && --fault.times === 0) this.waiting.splice(index, 1);
    return fault;
  }

  hold(response: ServerResponse): void {
    if (response.destroyed) return;
    this.held.add(response);
    response.once('close', () => this.held.delete(response));
  }

  clear(): void {
    this.waiting = [];
    for (const response of this.held) response.destroy();
  }
}
