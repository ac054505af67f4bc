import * as parse from './parsers.js';
import type { Settings } from './settings.js';
import { SetupError } from './setup-error.js';
import type { Variables } from './variables.js';

const TUNNEL_HOST = /^((\*\.(?=[^.]+\.))?[\w-]+(\.[\w-]+)*|\[[\da-f:]+\])(:\d{1,5})?$/;

function proxyOrigin(text: string): string {
  const url = URL.parse(text);
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new SetupError('must be an address such as http://broker:3128, without a login or a path.');
}

function tunnelHosts(text: string): string[] {
  return parse.list(text.toLowerCase()).map((entry, index) => {
    if (TUNNEL_HOST.test(entry)) return entry;
    throw new SetupError(
      `entry ${index + 1} must be a host, such as registry.example.com, *.example.com or example.com:8443.`,
    );
  });
}

export function readForwardProxy(
  variables: Variables,
  { port: publicPort, internalPort }: Pick<Settings, 'port' | 'internalPort'>,
): Settings['forwardProxy'] {
  const port = variables.value('FORWARD_PROXY_PORT', parse.integer(1, 65535));
  if (port !== undefined && [publicPort, internalPort].includes(port))
    variables.fault('FORWARD_PROXY_PORT', 'must differ from PORT and INTERNAL_PORT.');
  for (const name of ['FORWARD_PROXY_URL', 'FORWARD_PROXY_TUNNEL_HOSTS'])
    if (variables.text(name) && port === undefined)
      variables.warn(name, 'has no effect without FORWARD_PROXY_PORT.');
  return {
    port,
    url: variables.value('FORWARD_PROXY_URL', proxyOrigin),
    tunnelHosts: variables.value('FORWARD_PROXY_TUNNEL_HOSTS', tunnelHosts) ?? [],
  };
}
