// Creates, lists and removes an instance with OSC's SDK, which takes its token from the environment.
import dns from 'node:dns';
import { Context, createInstance, listInstances, removeInstance } from '@osaas/client-core';

// The SDK's hosts are fixed, so without the proxy it must fail before it leaves this machine.
dns.lookup = (hostname, ...rest) => rest.at(-1)(new Error(`${hostname} is not loopback`));

const [service, name] = process.argv.slice(2);
const context = new Context();
const token = await context.getServiceAccessToken(service);
await createInstance(context, service, token, { name });
console.log((await listInstances(context, service, token)).map((instance) => instance.name).join());
await removeInstance(context, service, name, token);
