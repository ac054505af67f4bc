import { adoptSealingKey } from '../operations/encryption/key-check.js';
import { Problem } from '../server/http/problem.js';
import { DynamicClients } from '../grants/providers/dynamic-clients.js';
import { ProviderRegistry } from '../grants/providers/provider-registry.js';
import { type OutputOptions, print } from './output.js';
import { withServices } from './with-services.js';

export function reregister(name: string, options: OutputOptions): Promise<void> {
  return withServices(async (app, runtime) => {
    const provider = app.get(ProviderRegistry).get(name);
    if (provider.takesKey)
      throw new Problem('invalid_request', `${name} takes an API key, so there is no client to register.`);
    if (provider.definition.clientId !== undefined) {
      throw new Problem(
        'invalid_request',
        `The client id of ${name} is configured, so the broker registers none.`,
      );
    }
    const clients = app.get(DynamicClients);
    if (await clients.byDocument(provider))
      throw new Problem(
        'invalid_request',
        `${name} knows the broker by its client ID metadata document. To register instead, set registrationEndpoint.`,
      );
    await adoptSealingKey(runtime);
    const { id: clientId } = await clients.replace(provider);
    print(
      options,
      { provider: name, clientId },
      `Registered the client ${clientId} at ${name}. New flows use it; existing grants keep their own.`,
    );
  });
}
