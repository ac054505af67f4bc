import { createHash, randomBytes } from 'node:crypto';
import { localServer } from './local-server.js';

export const CLIENT = { clientId: 'the-client', clientSecret: 'a+b/c:%' };

/**
 * A small authorization server that consents at once and is strict about the rest. `habits` say how it differs
 * from the standard; they are written from the vendors' descriptions, apart from the presets that they test.
 */
export async function startStandIn(habits) {
  const {
    paths,
    auth = 'body',
    json = false,
    separator = ' ',
    errorStatus = 400,
    deadError = 'invalid_grant',
  } = habits;
  const codes = new Map();
  const refreshTokens = new Set();
  const state = { deviceAnswers: [], revoked: [], hang: false, refreshTokens };
  const fresh = () => randomBytes(16).toString('hex');

  const reply = (status, fields) =>
    habits.formReplies ? { status, body: String(new URLSearchParams(fields)) } : { status, body: fields };
  const refuse = (error) => reply(habits.statusOf?.[error] ?? errorStatus, { error });

  function issue(scopes, refreshing = false) {
    const offline = habits.offline?.(scopes) ?? true;
    const refresh_token = offline && !(refreshing && habits.keepsRefreshToken) ? fresh() : undefined;
    if (refresh_token) refreshTokens.add(refresh_token);
    const scope = (habits.grants?.(scopes) ?? scopes)?.join(habits.replySeparator ?? ' ');
    const fields = {
      access_token: fresh(),
      token_type: 'bearer',
      expires_in: habits.lifetime,
      refresh_token,
      scope,
    };
    return reply(200, JSON.parse(JSON.stringify({ ...fields, ...habits.extras })));
  }

  function isClient({ headers }, fields, method) {
    if (method === 'body')
      return (
        !headers.authorization &&
        fields.client_id === CLIENT.clientId &&
        fields.client_secret === CLIENT.clientSecret
      );
    const secret = method === 'basic' ? encodeURIComponent(CLIENT.clientSecret) : CLIENT.clientSecret;
    return !fields.client_secret && headers.authorization === `Basic ${btoa(`${CLIENT.clientId}:${secret}`)}`;
  }

  function authorize({ searchParams }) {
    const query = Object.fromEntries(searchParams);
    const callback = new URL(query.redirect_uri);
    const code = fresh();
    const complete = Object.entries(habits.needsParams ?? {}).every(([name, value]) => query[name] === value);
    codes.set(code, query);
    const outcome =
      complete && query.code_challenge_method === 'S256' ? { code } : { error: 'invalid_request' };
    callback.search = String(
      new URLSearchParams({ ...outcome, state: query.state, ...(habits.iss && { iss: habits.iss }) }),
    );
    return { status: 302, headers: { location: callback.href } };
  }

  function token(fields) {
    if (fields.grant_type === 'refresh_token') {
      if (!refreshTokens.has(fields.refresh_token)) return refuse(deadError);
      if (!habits.keepsRefreshToken) refreshTokens.delete(fields.refresh_token);
      return issue(undefined, true);
    }
    if (fields.grant_type.endsWith('device_code')) {
      const answer = state.deviceAnswers.shift() ?? 'authorization_pending';
      return answer === 'approve' ? issue(['offline_access']) : refuse(answer);
    }
    const asked = codes.get(fields.code);
    codes.delete(fields.code);
    const challenge = createHash('sha256').update(fields.code_verifier).digest('base64url');
    if (asked?.code_challenge !== challenge || asked.redirect_uri !== fields.redirect_uri)
      return refuse('invalid_grant');
    return issue(asked.scope?.split(separator) ?? []);
  }

  const server = await localServer((request) => {
    const { pathname } = request.url;
    if (pathname === paths.authorize) return authorize(request.url);
    if (state.hang) return undefined;
    const revoking = pathname === paths.revoke;
    const sentJson = request.headers['content-type'] === 'application/json';
    const fields = sentJson
      ? JSON.parse(request.body)
      : Object.fromEntries(new URLSearchParams(request.body));
    if (!isClient(request, fields, (revoking && habits.revokeAuth) || auth)) return refuse('invalid_client');
    if (revoking) {
      state.revoked.push({ method: request.method, ...fields });
      return { status: 200 };
    }
    if (sentJson !== json) return refuse('invalid_request');
    if (pathname === paths.token) return token(fields);
    if (pathname !== paths.device) return { status: 404 };
    const address = { [habits.verificationField ?? 'verification_uri']: 'https://id.example/device' };
    return reply(200, {
      device_code: fresh(),
      user_code: 'ABCD-1234',
      interval: 1,
      expires_in: 600,
      ...address,
    });
  });
  return Object.assign(state, server);
}
