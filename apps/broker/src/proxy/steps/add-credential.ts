import { traceProxiedCall } from '../../server/runtime/spans.js';
import type { ProxyCall } from '../proxy-call.js';
import type { Credential } from '../upstreams/upstream.js';

export class AddCredential {
  run(call: ProxyCall): Promise<void> | void {
    const add = (credential: Credential): void => {
      call.credential = credential;
      traceProxiedCall(call);
    };
    const credential = call.route.credentialFor(call.grant!);
    return credential instanceof Promise ? credential.then(add) : add(credential);
  }
}
