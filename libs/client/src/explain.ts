import type { BrokerError, BrokerErrorCode } from './errors.js';

/** What an application may tell its own user of a BrokerError. */
export interface Failure {
  code: BrokerErrorCode;
  /** For the application's reply. Never 401 or 500: the broker's own status is about the application's key. */
  status: number;
  title: string;
  detail: string;
  /** The user's working ones, when they have to choose. */
  workspaces?: string[];
}

type Words = [status: number, title: string, detail: string];

const CHOOSE: Words = [409, 'Choose a workspace', 'Say which of your connected workspaces to use.'];
const RECONNECT: Words = [403, 'Your account is not connected', 'Sign in or connect again.'];
const PASSING: Words = [503, 'Briefly unavailable', 'Try again in a moment.'];
const SUSPENDED: Words = [403, 'The workspace is suspended', 'Settle it with OSC, or pick another.'];
const UNANSWERED: Words = [
  502,
  'The service did not answer',
  'A change may have been made all the same. Check before you try again.',
];
const NOT_SET_UP = 'This application is not set up correctly';
const BAD_KEY: Words = [502, NOT_SET_UP, 'The broker did not accept its key. Tell whoever runs it.'];
const OTHER: Words = [502, 'That did not work', "The reason is in the application's log."];

const BY_CODE = new Map<string, Words>([
  ['access_denied', [403, 'Access was not granted', 'The request was declined on the consent page.']],
  ['flow_failed', [400, 'That did not finish', 'The provider reported an error. Try again.']],
  [
    'invalid_ticket',
    [
      400,
      'This step is used or has expired',
      'If you have finished it already, just go on. If not, try again.',
    ],
  ],
  [
    'ticket_mismatch',
    [400, 'This began in another browser', 'Or cookies are blocked. Allow them, and try again in this one.'],
  ],
  ['approval_required', [403, 'This needs your approval', 'Approve it, and then try again.']],
  ['approval_denied', [403, 'You denied this', 'Nothing was done.']],
  ['workspace_suspended', SUSPENDED],
  [
    'stopped_by_user',
    [
      403,
      'You have stopped this application',
      'It cannot act for you until you let it again, on the page where you stopped it.',
    ],
  ],
  ['limit_reached', [403, 'A limit has been reached', 'Remove an instance, or check the balance at OSC.']],
  ['upstream_unreachable', UNANSWERED],
  ['upstream_timeout', UNANSWERED],
  ['unauthorized', BAD_KEY],
  ['forbidden', BAD_KEY],
  ['credential_unavailable', BAD_KEY],
]);

const BY_FLOW_ERROR = new Map<string | undefined, Words>([
  ['workspace_suspended', SUSPENDED],
  ['provider_unavailable', [400, 'The provider did not answer', 'Try again in a moment.']],
  ['disconnected', [400, 'That was cancelled', 'The account was disconnected after it began. Try again.']],
]);

function wordsFor(error: BrokerError): Words {
  if (error.needsWorkspace) return CHOOSE;
  if (error.needsUser || error.code === 'workspace_required') return RECONNECT;
  return BY_FLOW_ERROR.get(error.reason) ?? BY_CODE.get(error.code) ?? (error.temporary ? PASSING : OTHER);
}

/** Leaves out the error's own message, which is for the log: it may name internal addresses. */
export function explainError(error: BrokerError): Failure {
  const [status, title, detail] = wordsFor(error);
  const workspaces = error.workspaces?.filter((name) => !error.deadWorkspaces?.includes(name));
  return { code: error.code, status, title, detail, ...(error.needsWorkspace && { workspaces }) };
}

/** These messages name the setting at fault, and nothing else. */
export function explainSetupError(error: BrokerError): Failure {
  if (!['invalid_request', 'not_found', 'unknown_provider'].includes(error.code)) return explainError(error);
  return { code: error.code, status: 502, title: NOT_SET_UP, detail: error.message };
}
