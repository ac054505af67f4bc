import { createHash, randomBytes } from 'node:crypto';
import { spawnCli } from './broker-process.js';
import { localServer } from './local-server.js';
import { reservePort } from './ports.js';
import { until } from './wait.js';

export const SECRET = 'k7Qz+r2/Vw:9xLm4';
export const PERSON = { id: 'U7731XQ', name: 'quentin', email: 'quentin@mail.example' };

/** Starts `providers try`, and waits for its consent URL. Without a PUBLIC_URL it gets a free port. */
export async function startTrial(args, env, options = {}) {
  const own = { PORT: String(await reservePort()), ...env };
  const run = spawnCli(['providers', 'try', ...args], own, { keepInput: true, ...options });
  await until(() => run.ended || /paste/.test(run.stderr));
  return Object.assign(run, { url: /^ {2}(http\S+)$/m.exec(run.stderr)?.[1] });
}

/** Where the browser is sent back to, by a server that consents at once. */
export async function callbackOf(url) {
  return (await fetch(url, { redirect: 'manual' })).headers.get('location');
}

/**
 * An authorization server with one fault or another. A hook gets the request's fields and returns a reply to send in
 * place of the right one. Each refusal of its own quotes all that it knows, as a careless server might.
 */
export async function startFaultyProvider(faults) {
  const { auth = 'basic', json = false, shape = (fields) => fields, deadError = 'invalid_grant' } = faults;
  const secrets = [SECRET];
  const live = new Set();
  const revoked = [];
  const flows = new Map();
  const fresh = () => {
    secrets.push(`x${randomBytes(5).toString('hex')}`);
    return secrets.at(-1);
  };
  const refuse = (error, status = 400) => {
    const words = [...Object.values(PERSON).filter(() => live.size + revoked.length > 0), ...secrets];
    return { status, body: { error, error_description: `Not for ${words.join(' ')}` } };
  };
  function issue(refreshToken = faults.noRefreshToken ? undefined : fresh()) {
    const accessToken = fresh();
    live.add(refreshToken ?? accessToken);
    return { access_token: accessToken, refresh_token: refreshToken, expires_in: 600, user: PERSON };
  }

  function authorize({ searchParams }) {
    const query = Object.fromEntries(searchParams);
    const code = fresh();
    secrets.push(query.state);
    flows.set(code, query);
    const back = new URLSearchParams({ code, state: query.state, ...faults.callback });
    return { status: 302, headers: { location: `${query.redirect_uri}?${String(back)}` } };
  }

  function exchange(fields) {
    if (fields.code_verifier) secrets.push(fields.code_verifier);
    const challenge = createHash('sha256')
      .update(fields.code_verifier ?? '')
      .digest('base64url');
    const proven = faults.noPkce
      ? !fields.code_verifier
      : flows.get(fields.code)?.code_challenge === challenge;
    return proven && flows.delete(fields.code) ? { body: shape(issue()) } : refuse('invalid_grant');
  }

  function refresh({ refresh_token: token }) {
    if (!live.has(token)) return refuse(deadError);
    if (faults.keepsToken) return { body: { ...issue(token), refresh_token: undefined } };
    live.delete(token);
    return { body: issue() };
  }

  function revoke({ token }) {
    revoked.push(token);
    if (!faults.ignoresRevocation) live.delete(token);
    return {};
  }

  const server = await localServer(async ({ url, headers, body }) => {
    const path = url.pathname.replace(/.*\//, '');
    if (path === 'authorize') return authorize(url);
    if (path === 'me') return { status: secrets.includes(headers['x-token']) ? 200 : 401, body: PERSON };
    if (!['token', 'revoke'].includes(path)) return { status: 404 };
    const sentJson = headers['content-type'] === 'application/json';
    const fields = sentJson ? JSON.parse(body) : Object.fromEntries(new URLSearchParams(body));
    const basic = `Basic ${btoa(`app:${encodeURIComponent(SECRET)}`)}`;
    if (auth === 'basic' ? headers.authorization !== basic : fields.client_secret !== SECRET)
      return refuse('invalid_client', 401);
    if (faults.knowsNoClient) return refuse('invalid_client', 401);
    if (path === 'revoke') return faults.onRevoke?.(refuse) ?? revoke(fields);
    if (sentJson !== json) return refuse('invalid_request');
    if (fields.grant_type !== 'refresh_token') return exchange(fields);
    return (await faults.onRefresh?.(refuse, fields)) ?? refresh(fields);
  });
  const entry = {
    authorizationEndpoint: `${server.url}/authorize`,
    tokenEndpoint: `${server.url}/token`,
    revocationEndpoint: `${server.url}/revoke`,
    clientId: 'app',
    clientSecret: SECRET,
    scopes: ['read'],
  };
  return { ...server, entry, secrets, live, revoked };
}
