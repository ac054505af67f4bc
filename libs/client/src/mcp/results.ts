import { brokerErrorIn } from './grants.js';

// A type, not an interface, so that it fits the SDKs' results, which have an index signature.
export type TextResult = { content: { type: 'text'; text: string }[]; isError: boolean };

export function textResult(text: string, { isError = true } = {}): TextResult {
  return { content: [{ type: 'text', text }], isError };
}

/** Fixed sentences only. An error's own message can hold a token, whole, cut short or encoded. */
export function explain(thrown: unknown): string {
  const error = brokerErrorIn(thrown);
  if (error) {
    if (error.code === 'destination_refused')
      return 'This server is not allowed to make that call for the user.';
    if (error.code === 'approval_required' && error.approval)
      return `Nothing was done yet. Ask the user to approve it at ${error.approval.url} and then call the tool again.`;
    if (error.code === 'approval_denied') return 'The user has denied this call. Do not try it again.';
    if (error.code === 'limit_reached')
      return "This server may start nothing more: it is at its most instances, or the user's balance is too low.";
    if (error.code === 'upstream_timeout' || error.code === 'upstream_unreachable') {
      return 'The API did not answer. Check whether the call took effect before you try again.';
    }
    if (error.code === 'unknown_service') return 'OSC has no service with that id.';
    if (error.code === 'service_refused') return "OSC does not let the user's workspace use that service.";
    if (error.code === 'workspace_suspended') return "OSC has suspended the user's workspace.";
    if (error.code === 'workspace_required')
      return 'The user has connected several workspaces, and none is chosen.';
    if (error.code === 'invalid_ticket' || error.code === 'ticket_mismatch') {
      return "The ticket is used, expired or another user's. Nothing was connected. Start again.";
    }
    if (error.temporary) return "The user's account cannot be reached just now. Try again shortly.";
  }
  return "The tool failed. The reason is in the server's log.";
}

export function redactText(text: string, secrets: Set<string>): string {
  return [...secrets].reduce((rest, secret) => rest.replaceAll(secret, '[redacted]'), text);
}

/** Works on what would go over the wire, so that keys, nesting and `toJSON` are all covered. */
export function redact<Result>(result: Result, secrets: Set<string>): Result {
  const wire = JSON.stringify(result) ?? '';
  const clean = redactText(wire, new Set([...secrets].map((secret) => JSON.stringify(secret).slice(1, -1))));
  return clean === wire ? result : (JSON.parse(clean) as Result);
}
