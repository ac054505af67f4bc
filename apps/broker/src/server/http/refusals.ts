// The errors that each operation of the OpenAPI document can give.
import { PROBLEM_STATUS, type ProblemCode } from './problem.js';

export interface Traits {
  operationId: string;
  path: string;
  needsKey: boolean;
  hasBody: boolean;
  /** The names of its parameters and of its body's fields. */
  inputs: string[];
}

const OF_A_KEY: ProblemCode[] = ['unauthorized', 'forbidden', 'issuer_unavailable'];
const OF_ANY_WORK: ProblemCode[] = [
  'invalid_request',
  'rate_limited',
  'internal_error',
  'storage_unavailable',
  'overloaded',
];
const OF_A_GRANT: ProblemCode[] = [
  'not_connected',
  'reconnect_required',
  'workspace_suspended',
  'workspace_required',
  'stopped_by_user',
  'connection_unreadable',
  'provider_unavailable',
];
const OF_A_SERVICE: ProblemCode[] = [...OF_A_GRANT, 'unknown_service', 'service_refused'];
const OF_THE_PROXY: ProblemCode[] = [
  ...OF_A_SERVICE,
  'unauthorized',
  'forbidden',
  'not_found',
  'destination_refused',
  'limit_reached',
  'approval_required',
  'approval_denied',
  'too_large',
  'upstream_unreachable',
  'upstream_timeout',
];

/** Beyond those that follow from an operation's input. */
const OWN: Record<string, ProblemCode[]> = {
  getToken: [...OF_A_GRANT, 'min_validity_too_long'],
  refreshToken: OF_A_GRANT,
  getApplicationToken: ['provider_unavailable', 'connection_unreadable'],
  refreshApplicationToken: ['provider_unavailable', 'connection_unreadable'],
  getServiceToken: OF_A_SERVICE,
  listInstances: OF_A_SERVICE,
  importConnection: ['reconnect_required', 'workspace_suspended', 'provider_unavailable'],
  disconnect: ['workspace_required'],
  createConnectLink: ['provider_unavailable'],
  redeemTicket: ['invalid_ticket', 'ticket_mismatch', 'workspace_suspended', 'provider_unavailable'],
  startDeviceFlow: ['provider_unavailable'],
  createUserKey: ['not_connected', 'stopped_by_user'],
  getForwardProxy: ['not_found'],
  decideApproval: ['already_decided'],
  getApp: ['not_found'],
  updateApp: ['not_found'],
  deleteApp: ['not_found', 'app_in_use'],
  resendWebhookDelivery: ['not_resendable'],
  signIn: ['not_found', 'provider_unavailable'],
  openConnectLink: ['not_found', 'link_expired', 'wrong_browser', 'unknown_provider', 'provider_unavailable'],
  getSession: ['unauthorized', 'forbidden'],
  signOut: ['forbidden'],
  disconnectSession: ['unauthorized', 'forbidden'],
};

function codesOf({ operationId, path, needsKey, hasBody, inputs }: Traits): ProblemCode[] {
  if (operationId === 'getHealth') return [];
  if (operationId === 'getReadiness') return ['storage_unavailable'];
  const when = (holds: boolean, ...codes: ProblemCode[]): ProblemCode[] => (holds ? codes : []);
  return [
    ...OF_ANY_WORK,
    ...when(needsKey, ...OF_A_KEY),
    ...when(hasBody, 'too_large'),
    ...when(inputs.includes('id'), 'not_found'),
    // In a list, the provider is only a filter.
    ...when(inputs.includes('provider') && !inputs.includes('cursor'), 'unknown_provider'),
    ...when(path.endsWith('/{host}/{path}'), ...OF_THE_PROXY),
    ...(OWN[operationId] ?? []),
  ];
}

function problemReply(description: string): object {
  const schema = { $ref: '#/components/schemas/Problem' };
  return { description, content: { 'application/problem+json': { schema } } };
}

const RETRY_AFTER = { 'Retry-After': { description: 'Seconds to wait.', schema: { type: 'integer' } } };

/** One response for each status, which names its codes. */
export function refusalsOf(traits: Traits): Record<string, object> {
  const codes = [...new Set(codesOf(traits))];
  const statuses = [...new Set(codes.map((code) => PROBLEM_STATUS[code]))];
  const replies = statuses.map((status): [number, object] => {
    const names = codes.filter((code) => PROBLEM_STATUS[code] === status).map((code) => `\`${code}\``);
    const headers = status === 429 || status === 503 ? { headers: RETRY_AFTER } : {};
    return [status, { ...problemReply(names.join(', ')), ...headers }];
  });
  return Object.fromEntries(replies);
}
