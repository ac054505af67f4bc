import { Problem } from '../../server/http/problem.js';
import { MASK } from '../../tokens/osc/masks.js';
import type { ProxyCall } from '../proxy-call.js';
import { PLACEHOLDER } from '../upstreams/osc/placeholder.js';

const REMEDY =
  'Have the user save a PAT as a secret of the service at OSC, and give the option as {{secrets.name}}.';
const REFUSALS = {
  [MASK]: `The body holds ${MASK}, which the broker put in place of an OSC token, and which would be stored as it is. In an update, leave that option out. Otherwise: ${REMEDY}`,
  [PLACEHOLDER]: `The body holds a placeholder for an OSC token, which works only in calls through the broker, so an instance would fail with it. ${REMEDY}`,
};

function textOf(json: object): string {
  try {
    return JSON.stringify(json);
  } catch {
    throw new Problem('invalid_request', 'The body is nested too deeply.');
  }
}

/** OSC would store a mask or a placeholder as if it were the token. */
export class RefuseStandIns {
  run({ route, upload }: ProxyCall): void {
    if (!route.managesOsc) return;
    const body = route.json ? textOf(route.json) : upload.bytes;
    for (const [standIn, refusal] of Object.entries(REFUSALS))
      if (body?.includes(standIn)) throw new Problem('invalid_request', refusal);
  }
}
