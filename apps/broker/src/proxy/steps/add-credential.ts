import type { ProxyCall } from '../proxy-call.js';

export class AddCredential {
  run(call: ProxyCall): Promise<void> | void {
    const credential = call.route.credentialFor(call.grant!);
    if (credential instanceof Promise) return credential.then((found) => void (call.credential = found));
    call.credential = credential;
  }
}
