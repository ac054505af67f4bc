import { fitsAPrefix, isOfTheAccount } from '../../callers/osc-operations.js';
import { Problem } from '../../server/http/problem.js';
import type { ProxyCall } from '../proxy-call.js';
import { isRead } from '../target.js';

/** Nothing that a server could read as a way to another name. */
const PLAIN_NAME = /^[\w.-]+$/;

const RENAMING = ['instance.update', 'job.update'];
/** A create of a name that exists takes no further place, so with a rename under way it would pass the cap. */
const NO_RENAME = new Problem(
  'forbidden',
  "This key's maxInstances counts by name, so it cannot rename. Leave name out of the update.",
);

/** How freely OSC reads a reference is unknown, so any `{{…}}` that speaks of secrets counts as one. */
function secretsReferredTo(json: object): string[] {
  return JSON.stringify(json)
    .split('{{')
    .slice(1)
    .map((opened) => opened.split('}}', 1)[0]!)
    .filter((inside) => /secrets/i.test(inside));
}

/** Enforces what `instancePrefix` and `maxInstances` ask of names, but for lists, which `FilterList` shortens. */
export class CheckPrefix {
  run({ request, route, target }: ProxyCall): void {
    const { instancePrefix: prefix, maxInstances } = request.caller;
    const { operation, json, managesOsc } = route;
    if (prefix === undefined || !operation || isOfTheAccount(operation.name)) return;
    const refusal = (why: string): Problem =>
      new Problem(
        'forbidden',
        `This key's instancePrefix allows only names that start with ${prefix}, ${why}.`,
      );
    const startsWith = (start: string) => (name: string) => name.startsWith(start) && PLAIN_NAME.test(name);

    const names = operation.instances ?? (operation.instance === undefined ? [] : [operation.instance]);
    const isTied = names.length > 0 || operation.list?.nameField !== undefined;
    if (!isTied || !fitsAPrefix(operation.name) || operation.beyondServices)
      throw refusal(`and this call (${operation.name}) cannot be tied to one instance, job or secret`);
    if (managesOsc && target.query !== '' && !isRead(target))
      throw refusal('and a query might name another. Send this call without one');
    if (!names.every(startsWith(prefix))) throw refusal('and this call names another');
    if (json && !secretsReferredTo(json).every(startsWith(`secrets.${prefix}`)))
      throw refusal(`so an option may refer to a secret only as {{secrets.${prefix}…}}`);
    if (maxInstances !== undefined && operation.instances && RENAMING.includes(operation.name))
      throw NO_RENAME;
  }
}
