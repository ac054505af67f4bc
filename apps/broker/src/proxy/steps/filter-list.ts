import { mayUseOscService } from '../../callers/caller.js';
import { fieldOf, parseJson } from '../../server/http/json.js';
import type { ProxyCall } from '../proxy-call.js';
import {
  bufferedReply,
  hasBody,
  headersOfChanged,
  jsonReply,
  unreadable,
  wholeReplyBody,
} from '../reply-bodies.js';
import { isRead } from '../target.js';
import type { Operation } from '../upstreams/upstream.js';

/** Either is undefined if the entry does not say. */
interface Entry {
  serviceId?: string;
  name?: string;
}
type EntryTest = (entry: Entry) => boolean;

/** One for each of the caller's limits that bears on this call's list. An entry must pass them all. */
export function entryTestsOf({ request: { caller }, route: { operation } }: ProxyCall): EntryTest[] {
  const tests: EntryTest[] = [];
  if (!operation?.list) return tests;
  if (caller.oscServices.length > 0 && !listedService(operation))
    tests.push(({ serviceId }) => serviceId !== undefined && mayUseOscService(caller, serviceId));
  const { instancePrefix } = caller;
  // An entry without a service is an app or a page.
  if (instancePrefix !== undefined && operation.list.nameField)
    tests.push(({ serviceId, name }) => serviceId !== undefined && name?.startsWith(instancePrefix) === true);
  return tests;
}

/** The service that the whole list is of, if there is one. */
function listedService({ name, serviceIds }: Operation): string | undefined {
  return name.endsWith('.list') ? serviceIds[0] : undefined;
}

function entryOf(listed: unknown, operation: Operation): Entry {
  const textIn = (field?: string): string | undefined => {
    const value = field && fieldOf(listed, field);
    return typeof value === 'string' ? value : undefined;
  };
  return {
    serviceId: listedService(operation) ?? textIn('serviceId'),
    name: textIn(operation.list?.nameField),
  };
}

/** Leaves out of a list what the caller's limits do not reach. */
export class FilterList {
  run(call: ProxyCall): Promise<void> | void {
    const tests = entryTestsOf(call);
    if (tests.length === 0 || call.reply.status >= 300) return;
    if (hasBody(call)) return this.filter(call, tests);
    call.reply.headers = headersOfChanged(call.reply);
  }

  private async filter(call: ProxyCall, tests: EntryTest[]): Promise<void> {
    const { reply, route, target } = call;
    const operation = route.operation!;
    const { within } = operation.list!;
    const body = await wholeReplyBody(call);
    const json = parseJson(body);
    const listed = within ? fieldOf(json, within) : json;
    if (Array.isArray(listed)) {
      const kept = listed.filter((each) => tests.every((test) => test(entryOf(each, operation))));
      call.reply = jsonReply(reply.status, within ? { [within]: kept } : kept);
    } else if (isRead(target)) throw unreadable('it is not the list that was expected');
    // A write may answer with the list that it has changed, or with anything else.
    else call.reply = bufferedReply(reply.status, headersOfChanged(reply), body);
  }
}
