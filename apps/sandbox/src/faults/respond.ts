import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyReply } from 'fastify';
import { Refusal } from '../refusal.js';
import { rewritten, send, type Answer } from './answer.js';
import type { Endpoint, Fault, FaultList } from './fault-list.js';

export interface Exchange {
  endpoint: Endpoint;
  userId?: string | null;
  delayMs?: number;
  /** Synchronous, so that two requests can never spend the same code or token. */
  work: (fault: Fault | undefined) => Answer;
}

const TRICKLE_INTERVAL_MS = 100;

/** Does an endpoint's work and sends its answer, unless a waiting fault says otherwise. */
export async function respond(reply: FastifyReply, faults: FaultList, exchange: Exchange): Promise<void> {
  const fault = faults.take(exchange.endpoint, exchange.userId);
  const response = reply.raw;

  if (fault?.kind === 'hang' || fault?.kind === 'endless' || fault?.kind === 'reset') {
    reply.hijack();
    faults.hold(response);
    if (fault.kind === 'endless') trickle(response);
    if (fault.kind === 'reset') response.destroy();
    return;
  }

  // The work is done even if the client has hung up by then, as it is by a server that was merely busy.
  if (fault?.kind === 'stall') await sleep(fault.ms, undefined, { ref: false });
  const answer = answerFor(exchange, fault);
  reply.hijack();
  // Unreferenced, so that a long delay does not keep the process alive after close().
  if (exchange.delayMs) await sleep(exchange.delayMs, undefined, { ref: false });
  await faults.clearance(response, exchange.endpoint, exchange.userId);
  if (fault?.kind === 'lose-reply') response.destroy();
  else send(response, answer);
}

function answerFor({ work }: Exchange, fault: Fault | undefined): Answer {
  if (fault?.kind === 'reply') {
    return { status: fault.status ?? 503, body: fault.body, headers: fault.headers, form: fault.form };
  }
  let real: Answer;
  try {
    real = work(fault);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    real = { status: error.status, body: error.body };
  }
  return fault?.kind === 'rewrite' ? rewritten(real, fault) : real;
}

function trickle(response: ServerResponse): void {
  if (response.destroyed) return;
  response.writeHead(200, { 'content-type': 'application/json' }).write('{');
  const timer = setInterval(() => response.write(' '), TRICKLE_INTERVAL_MS).unref();
  response.once('close', () => clearInterval(timer));
}
