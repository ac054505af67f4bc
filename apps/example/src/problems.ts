// What went wrong, in a user's words.
import { FetchError } from '@osaas/client-core';
import type { FastifyError } from 'fastify';
import { BrokerError, explainError } from '#client';

export interface Problem {
  status: number;
  title: string;
  detail: string;
  /** The way on, which is otherwise the start page. */
  link?: { href: string; text: string };
}

const TRY_AGAIN = { href: '/', text: 'Try again' };

export const NOT_FOUND: Problem = {
  status: 404,
  title: 'Page not found',
  detail: 'Nothing is at this address.',
};
export const OUT_OF_DATE: Problem = {
  status: 403,
  title: 'This form has expired',
  detail: 'What it was for is gone, or you have signed in or out since. Nothing more was changed.',
};
const RECONNECT: Problem = {
  status: 403,
  title: 'This workspace is no longer connected',
  detail: 'The access that you gave has ended or was withdrawn. Your instances go on running.',
  link: { href: '/sign-in', text: 'Connect it again' },
};
const REFUSED: Problem = {
  status: 403,
  title: 'OSC refuses access to this workspace',
  detail: 'It may be suspended. Settle that with OSC, or use another workspace.',
  link: TRY_AGAIN,
};
const OSC_DOWN: Problem = {
  status: 502,
  title: 'OSC did not answer',
  detail: 'This usually passes in a moment.',
  link: TRY_AGAIN,
};

export function problemOf(error: FastifyError | BrokerError | FetchError): Problem {
  // The SDK's FetchError may be a BrokerError too, so that is tested first.
  if (error instanceof BrokerError) {
    if (error.needsUser) return RECONNECT;
    if (error.code === 'service_refused') return REFUSED;
    return error.code.startsWith('upstream_') ? OSC_DOWN : { ...explainError(error), link: TRY_AGAIN };
  }
  if (error instanceof FetchError) return { 401: RECONNECT, 403: REFUSED }[error.httpCode ?? 0] ?? OSC_DOWN;
  if (error.statusCode && error.statusCode < 500)
    return { status: error.statusCode, title: 'This request is not valid', detail: 'Nothing was changed.' };
  return { status: 500, title: 'Something went wrong', detail: "The reason is in the application's log." };
}

const REFUSALS: Record<number, string> = {
  403: 'The workspace does not allow it, or is at its limit.',
  404: 'There is no such instance.',
  409: 'The name is taken.',
};

/** Why a change failed. Throws what has a page of its own. */
export function whyNotChanged(error: unknown): string {
  const unconfirmed = 'It was not confirmed, and may have been done. Check the list before you try again.';
  if (error instanceof BrokerError) {
    if (error.temporary) return unconfirmed;
  } else if (error instanceof FetchError) return REFUSALS[error.httpCode ?? 0] ?? unconfirmed;
  throw error;
}
