import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import Provider from 'oidc-provider';
import { Visitor } from './visitor.js';

const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

/** `oidc-provider`, with rotation on and its own development pages for login and consent. */
export async function startOidcServer({ tokenSeconds = 3600, ...configuration }) {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const provider = new Provider(url, {
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: ['test'] },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    issueRefreshToken: () => true,
    expiresWithSession: () => false,
    findAccount: (_context, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    ttl: {
      ...Object.fromEntries(
        ['DeviceCode', 'Grant', 'IdToken', 'Interaction', 'RefreshToken', 'Session'].map((name) => [
          name,
          3600,
        ]),
      ),
      AccessToken: tokenSeconds,
      ClientCredentials: 600,
    },
    ...configuration,
  });
  const grants = [];
  const errors = [];
  provider.on('grant.success', (context) => grants.push({ ...context.oidc.params }));
  provider.on('grant.error', (_context, error) => errors.push(error.error));
  server.on('request', provider.callback());
  return {
    url,
    provider,
    errors,
    grantsOf: (type) => grants.filter((grant) => grant.grant_type.endsWith(type)),
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}

/** Follows redirects and submits each form, until the server sends the browser elsewhere or has no form left. */
export async function approveAtOidc(startUrl, login, extraFields = {}) {
  const visitor = new Visitor();
  const { origin } = new URL(startUrl);
  let reply = await visitor.visit(startUrl);
  for (let step = 0; step < 20; step++) {
    if (reply.location) {
      const next = new URL(reply.location, origin);
      if (next.origin !== origin) return next.href;
      reply = await visitor.visit(next.href);
      continue;
    }
    const action = /<form[^>]* action="([^"]+)"/.exec(reply.text)?.[1];
    if (!action || /class="red"/.test(reply.text)) return reply.text;
    const hidden = [...reply.text.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)].map(
      ([, ...pair]) => pair,
    );
    const fields = { ...Object.fromEntries(hidden), login, password: 'any', ...(step > 0 && extraFields) };
    reply = await visitor.visit(new URL(action, origin).href, {
      method: 'POST',
      body: new URLSearchParams(fields),
    });
  }
  throw new Error('The authorization server never finished.');
}
