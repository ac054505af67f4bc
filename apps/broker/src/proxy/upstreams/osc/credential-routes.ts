// Routes outside the platform's hosts whose whole purpose is to hand out a credential.
import type { Caller } from '../../../callers/caller.js';
import { isWithin, routesOf } from '../../../callers/path-readings.js';
import { Problem } from '../../../server/http/problem.js';
import { mayHoldPat } from '../../../tokens/osc/masks.js';
import type { Target } from '../../target.js';

const OF_THE_PLATFORM = ['/delegate', '/runner-token', '/parameter-stores'];
const INTERCOM = 'eyevinn-intercom-manager';
const OF_INTERCOM = ['/api/v1/reauth', '/api/v1/share'];

function leadsTo(path: string, bases: string[]): boolean {
  return routesOf(path).some((route) => bases.some((base) => isWithin(route, base)));
}

/** An ingress may serve the platform's routes under any host. */
export function refusePlatformRoutes({ method, path }: Target): void {
  if (
    leadsTo(path, method === 'GET' || method === 'HEAD' ? OF_THE_PLATFORM : [...OF_THE_PLATFORM, '/myapps'])
  )
    throw new Problem(
      'destination_refused',
      "This route of OSC's yields a credential, and is never relayed.",
    );
}

/** Whatever the method, since a WebSocket's handshake that is not accepted gets the reply to a GET. */
export function refuseServiceRoutes(caller: Caller, serviceId: string, { path }: Target): void {
  if (serviceId === INTERCOM && !mayHoldPat(caller) && leadsTo(path, OF_INTERCOM))
    throw new Problem(
      'destination_refused',
      "This route of Intercom's yields a credential, so it needs a key with tokens:read and no oscServices.",
    );
}
