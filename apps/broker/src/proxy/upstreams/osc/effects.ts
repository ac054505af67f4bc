// What a call to OSC does, which may be more than its route's name says.
import type { OscOperation } from '../../../callers/osc-operations.js';
import type { Operation } from '../upstream.js';

/** A call may do these too, depending on what the workspace has. Whoever may make it is meant to have that power. */
const PERHAPS: Partial<Record<OscOperation, OscOperation[]>> = {
  'subscription.remove': ['job.delete'],
  // OSC saves a secret whether or not it exists.
  'secret.create': ['secret.update'],
  'secret.update': ['secret.create'],
};

/** What a caller must be allowed, to make the call. */
export function operationsNeededFor({ name, also = [] }: Operation): OscOperation[] {
  return [name, ...also];
}

/** Everything that the call does or might do, starting with its own name. Each further replica is an instance. */
export function effectsOf(operation: Operation): OscOperation[] {
  const { name, replicas = 0, ofEitherKind } = operation;
  const effects = [...operationsNeededFor(operation), ...(PERHAPS[name] ?? [])];
  if (replicas > 1) effects.push(name.replace('.scale', '.create') as OscOperation);
  if (ofEitherKind) effects.push(name.replace('instance.', 'job.') as OscOperation);
  return effects;
}
