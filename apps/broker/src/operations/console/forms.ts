// What the console's forms share.
import { Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { Problem, type ProblemCode } from '../../server/http/problem.js';
import { ConsoleSessions } from './console-sessions.js';

const REPEAT_MS = 60_000;

/** For a field that holds whatever was typed, so that a refusal can show it again. The API's class judges it. */
export const AS_TYPED = { pattern: /^/, expected: 'text' };

/** Undefined in place of this error. A form that is sent twice finds its work done the second time. */
export function unless<Result>(code: ProblemCode, work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof Problem && error.code === code) return undefined;
    throw error;
  });
}

/** What to say above a form whose input was refused, with its labels for the API's fields. Other errors go on. */
export function refusalIn(error: unknown, labels: Record<string, string>): string {
  if (!(error instanceof Problem && error.code === 'invalid_request')) throw error;
  return error.message.replace(/(?<=^|\. )\w+/g, (field) =>
    Object.hasOwn(labels, field) ? labels[field]! : field,
  );
}

/** A browser sends its time without a zone, and each label says UTC. */
export function inUtc(time: string | undefined): string | undefined {
  return time?.replace(/T[\d:.]+$/, '$&Z');
}

export function isFresh({ createdAt }: { createdAt?: Date }): boolean {
  return createdAt !== undefined && Date.now() - createdAt.getTime() < REPEAT_MS;
}

interface Maker<Made> {
  create(id: string, secret: Buffer): Promise<Made>;
  get(id: string): Promise<Made>;
}

/**
 * For forms that make something with a secret. A double click throws the first reply away, so the second must make
 * nothing and still show the secret. Both the id and the secret therefore follow from the form, which has a nonce.
 */
@Injectable()
export class SecretForms {
  constructor(private readonly sessions: ConsoleSessions) {}

  /** There is no `secret` if the form was first sent over a minute ago. */
  async makeOnce<Made extends { createdAt?: Date }>(
    request: FastifyRequest,
    maker: Maker<Made>,
  ): Promise<{ made: Made; secret?: Buffer }> {
    const secret = this.sessions.deriveFrom(request, 'secret');
    const hex = this.sessions.deriveFrom(request, 'id').toString('hex');
    const id = hex.replace(/^(.{8})(.{4})(.{3})(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5');
    let made = await unless('not_found', maker.get(id));
    try {
      if (!made) return { made: await maker.create(id, secret), secret };
    } catch (error) {
      // The other sending may have taken the id meanwhile.
      made = await unless('not_found', maker.get(id));
      if (!made) throw error;
    }
    return { made, secret: isFresh(made) ? secret : undefined };
  }
}
