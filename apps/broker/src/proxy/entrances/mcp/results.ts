// What a model is told when a tool has not done its work.
import type { CallToolResult } from '@modelcontextprotocol/server';
import type { Problem, ProblemCode } from '../../../server/http/problem.js';

/** The user has to open a link first. */
export class UserNeeded {
  constructor(
    readonly message: string,
    readonly url: string,
  ) {}
}

/** A failure whose message is written for the model, and says what to do next. */
export class ToolError extends Error {}

const FINAL = 'Trying again will not help: tell the user.';
const CHECK_FIRST = 'Check whether it took effect before you try again.';

const ADVICE: Partial<Record<ProblemCode, string>> = {
  forbidden: 'Keep within that limit, or tell the user.',
  destination_refused: FINAL,
  limit_reached: 'Tell the user, who may want an instance deleted or the limit raised.',
  approval_denied: 'Do not try it again, or in another way, unless they ask.',
  stopped_by_user: FINAL,
  unauthorized: FINAL,
  workspace_suspended: 'Tell the user to look at their account at OSC.',
  workspace_required:
    "Ask the user which. OSC's tools take it as workspace; any other server needs a key for that one.",
  upstream_timeout: CHECK_FIRST,
  upstream_unreachable: CHECK_FIRST,
};

export function textResult(text: string): CallToolResult {
  return { content: [{ type: 'text', text }] };
}

export function errorResult(text: string): CallToolResult {
  return { ...textResult(text), isError: true };
}

export function refusalResult({ code, message }: Problem): CallToolResult {
  return errorResult([`${code}: ${message}`, ADVICE[code]].filter(Boolean).join(' '));
}

export function linkResult({ message, url }: UserNeeded): CallToolResult {
  return errorResult(
    `${message} Show the user this link, and when they are done, call this tool again with the same arguments: ${url}`,
  );
}

export const DECLINED = errorResult(
  'The user did not open the link, so nothing was done. Call this tool again only if they ask you to.',
);
