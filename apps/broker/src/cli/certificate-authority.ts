import { EventLog } from '../events/event-log.js';
import { CertificateAuthority } from '../proxy/entrances/forward/certificate-authority.js';
import { type OutputOptions, print } from './output.js';
import { CLI_ACTOR, withServices } from './with-services.js';

export function replaceCa(options: OutputOptions): Promise<void> {
  return withServices(async (app) => {
    await app.get(CertificateAuthority).discard();
    await app.get(EventLog).record({ type: 'ca.replaced', actor: CLI_ACTOR });
    print(
      options,
      { replaced: true },
      'Every replica signs with a new CA within a second. Give programs /ca.pem again, and remove the old one from wherever it is trusted.',
    );
  });
}
