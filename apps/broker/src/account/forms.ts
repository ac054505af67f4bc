// What the forms of the user's page share.
import type { FastifyRequest } from 'fastify';
import type { Notice } from '../oauth/outcomes.js';
import { requireShownSession } from '../oauth/sessions/shown-session.js';
import { TextField, UUID } from '../server/http/fields.js';
import { FormInput } from '../server/http/input.pipe.js';
import { Problem } from '../server/http/problem.js';
import type { Viewer } from './viewers.js';

export class ChosenGrant extends FormInput {
  @TextField(UUID) id!: string;
}

export const SIGNED_OUT = new Problem(
  'unauthorized',
  'Your session has ended, so nothing was changed. Sign in again.',
);

export const STALE: Notice = {
  title: 'Nothing was changed',
  detail:
    'That page was out of date: something was disconnected or changed since, or someone else has signed in. This is how things stand now.',
};

/** The viewer of a form that was sent, if it was shown to them. */
export function requireViewer(request: FastifyRequest, viewer?: Viewer): Viewer {
  if (!viewer) throw SIGNED_OUT;
  requireShownSession(request, viewer);
  return viewer;
}
