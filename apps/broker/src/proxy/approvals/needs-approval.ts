import { mightMatch, overridesMethod } from '../../callers/approval-rules.js';
import { namesOperation } from '../../callers/osc-operations.js';
import type { ProxyCall } from '../proxy-call.js';
import { effectsOf } from '../upstreams/osc/effects.js';
import type { Operation } from '../upstreams/upstream.js';

const FORM = /x-www-form-urlencoded/i;

/** A form that has not been read may name any method. */
function mayOverrideMethod({ target, headers, upload }: ProxyCall): boolean {
  if (overridesMethod(target.query)) return true;
  if (target.method !== 'POST' || !FORM.test(String(headers['content-type']))) return false;
  return !upload.bytes || overridesMethod(upload.bytes.toString('latin1'));
}

/** A route of a service's API that the table does not know may be another spelling of one that it does. */
function mightDo(pattern: string, operation: Operation): boolean {
  if (operation.name === 'service.call' && /^(instance|job)\./.test(pattern)) return true;
  return effectsOf(operation).some((effect) => namesOperation(pattern, effect));
}

/** A call that might be one of those that are listed needs it too. */
export function needsApproval(call: ProxyCall): boolean {
  const { caller, onlyReads, isApproved } = call.request;
  if (onlyReads || isApproved) return false;
  if (call.request.needsApproval) return true;
  if (caller.needsApproval.length === 0) return false;
  const { operation } = call.route;
  const destination = mayOverrideMethod(call) ? { ...call.target, method: '*' } : call.target;
  return caller.needsApproval.some(({ text, rule, unreadable }) =>
    rule ? mightMatch(rule, destination) : unreadable || (operation && mightDo(text, operation)),
  );
}
