// What makes two calls the same, and what the user is told of one. Both come from what will really be sent.
import type { Destination } from '../../callers/proxy-rules.js';
import { TOOL_CALL } from '../activity/call-record.js';
import { inPlainWords } from '../activity/wording.js';
import type { ProxyCall } from '../proxy-call.js';
import type { Operation } from '../upstreams/upstream.js';
import type { ApprovalRequest, ApprovalSummary } from './approvals.dto.js';
import { maskBody, maskText, visible } from './masking.js';
import { mayOverrideMethod } from './needs-approval.js';

const MAX_PATH_IN_SENTENCE = 120;

export interface Summary extends Pick<ApprovalSummary, 'operation' | 'serviceId' | 'instance' | 'tool'> {
  /** Completes "It wants to". */
  action: string;
  jobName: string | null;
}

function inOrder(_name: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)));
}

/** A tool's arguments stand for its request, whose bytes differ each time. Undefined for a body too large to keep. */
export function approvedBytesOf({ request: { tool, toolArguments }, upload }: ProxyCall): Buffer | undefined {
  if (tool === undefined || toolArguments === undefined) return upload.bytes;
  return Buffer.from(JSON.stringify(toolArguments, inOrder));
}

/** The connection stands for the user and the workspace. A JWT is replaced often, so its subject stands for it. */
export function identityOf(call: ProxyCall): string {
  const { request, grant, target, headers } = call;
  const { caller, tool } = request;
  return JSON.stringify([
    [caller.id, caller.job?.id, caller.subject, grant!.id],
    [target.method, target.host, target.path, target.query, tool],
    [headers['content-type'], headers['content-encoding'], approvedBytesOf(call)!.toString('base64')],
  ]);
}

/** A name in a body may be any text, and must not pass for part of the sentence. */
function quoted(name: string): string {
  return /^[\w.-]+$/.test(name) ? name : `“${visible(name).replace(/[“”]/g, '"')}”`;
}

/** What the operation's name leaves out, and the user would want to know. */
function detailOf({ name, replicas }: Operation, { method, path }: Destination): string {
  if (name === 'subscription.remove') return ', which deletes all of its instances';
  if (name.endsWith('.call')) return `: ${method} ${path}`;
  return replicas === undefined ? '' : `, to ${replicas}`;
}

function summaryOf(call: ProxyCall, providerName: string): Summary {
  const { request, target, route, grant } = call;
  const { operation } = route;
  const { caller, tool = null } = request;
  const names = operation?.instances ?? (operation?.instance === undefined ? [] : [operation.instance]);
  const serviceId = [...new Set(operation?.serviceIds)].join(', ') || null;
  const whole = visible(target.path);
  const path = whole.length > MAX_PATH_IN_SENTENCE ? `${whole.slice(0, MAX_PATH_IN_SENTENCE)}…` : whole;
  const words = inPlainWords({
    ...target,
    path: operation ? target.path : path,
    operation: operation?.name ?? (tool && TOOL_CALL),
    serviceId,
    instance: names.map(quoted).join(', '),
    tool: tool && quoted(tool),
  });
  const { workspace } = grant!;
  const place = workspace ? `the workspace ${workspace}` : `your ${providerName} account`;
  const more = operation ? detailOf(operation, { ...target, path }) : '';
  const doubt = mayOverrideMethod(call) ? ', but the request may name another method, such as DELETE' : '';
  return {
    action: `${words.request} in ${place}${more}${doubt}`,
    jobName: caller.job?.name ?? null,
    operation: operation?.name ?? null,
    serviceId,
    instance: names.join(', ') || null,
    tool,
  };
}

function requestOf(call: ProxyCall): ApprovalRequest {
  const { request, target, route, headers } = call;
  const isRewritten = route.json && request.toolArguments === undefined;
  const body = isRewritten ? Buffer.from(JSON.stringify(route.json)) : approvedBytesOf(call)!;
  const type = route.json ? 'application/json' : headers['content-type'];
  return {
    method: target.method,
    // A mask in the path could hide what the call is aimed at.
    url: route.origin + visible(target.path + maskText(target.query)),
    contentType: type === undefined ? null : visible(String(type)),
    body: maskBody(body),
    bodyBytes: body.length,
  };
}

export function describeCall(
  call: ProxyCall,
  providerName: string,
): { summary: Summary; request: ApprovalRequest } {
  return { summary: summaryOf(call, providerName), request: requestOf(call) };
}
