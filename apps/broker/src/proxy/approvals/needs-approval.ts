import { mightMatch, overridesMethod, partOverridesMethod } from '../../callers/approval-rules.js';
import { namesOperation } from '../../callers/osc-operations.js';
import type { ProxyCall } from '../proxy-call.js';
import { effectsOf } from '../upstreams/osc/effects.js';
import type { Operation } from '../upstreams/upstream.js';

/** Rack takes a body without a type for a form. */
const FORM = /x-www-form-urlencoded|^[\s,;]*$/i;
const MULTIPART = /multipart\//i;

/** A form that has not been read, or is compressed, may name any method. */
export function mayOverrideMethod({ target, headers, upload, route }: ProxyCall): boolean {
  if (overridesMethod(target.query)) return true;
  if (target.method !== 'POST' || route.json) return false;
  const type = String(headers['content-type'] ?? '');
  const [isForm, isMultipart] = [FORM.test(type), MULTIPART.test(type)];
  if (!isForm && !isMultipart) return false;
  if (!upload.bytes || headers['content-encoding']) return true;
  const body = upload.bytes.toString('latin1');
  return (isForm && overridesMethod(body)) || (isMultipart && partOverridesMethod(body));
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
