import { printable } from '#providers';

export interface Notice {
  title: string;
  detail: string;
  code?: string;
  /** The provider's own words. */
  quote?: string;
  /** It reports a success. */
  done?: boolean;
  /** The application that the user came from. */
  returnUrl?: string;
}

const NOTICES = new Map<string, Notice>([
  ['access_denied', { title: 'Access was not granted', detail: 'The request was declined.' }],
  [
    'provider_unavailable',
    { title: 'The provider did not answer', detail: 'This usually passes in a moment.' },
  ],
  [
    'workspace_suspended',
    { title: 'The workspace is suspended', detail: 'Settle it with OSC, or pick another.' },
  ],
  [
    'disconnected',
    { title: 'This sign-in was cancelled', detail: 'The workspace was disconnected after it began.' },
  ],
  [
    'wrong_account',
    {
      title: 'That was another user or workspace',
      detail: 'To connect it again, approve as the same OSC user, and choose the same workspace.',
    },
  ],
  [
    'invalid_grant',
    { title: 'The approval has expired', detail: 'Too much time passed after the consent page.' },
  ],
  [
    'invalid_client',
    {
      title: 'This broker was not recognised',
      detail: 'If it happens again, tell whoever runs this service.',
    },
  ],
]);

export const RECONNECTED: Notice = {
  title: 'Connected again',
  detail: 'Services can use that workspace once more.',
  done: true,
};

export const SIGNED_OUT_NOTICE: Notice = {
  title: 'You are signed out',
  detail: 'Your connections are kept.',
  done: true,
};

export const STEP_USED: Notice = {
  title: 'This step is used or has expired',
  detail: 'That consent page was answered before. The first answer stands, and this one changed nothing.',
  code: 'invalid_state',
};

/** What to tell a person whose flow ended with this error code. */
export function explainOutcome(error: string, description?: string): Notice {
  const notice = NOTICES.get(error) ?? {
    title: 'That did not work',
    detail: 'The provider reported an error.',
  };
  return { ...notice, code: printable(error, 64), quote: description && printable(description, 300) };
}
