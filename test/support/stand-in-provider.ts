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
    revokes = 'grant',
  } = habits;
  const {
    dead = [[errorStatus, { error: 'invalid_grant' }]],
    wrongSecret = [401, { error: 'invalid_client' }],
  } = habits;
  const codes = new Map();
  /** Each maps a live token to its grant. */
  const [accessTokens, refreshTokens] = [new Map(), new Map()];
  const state = { deviceAnswers: [], hang: false, secret: CLIENT.clientSecret, deadReply: dead[0] };
  const fresh = () => randomBytes(16).toString('hex');

  const reply = (status, fields) =>
    habits.formReplies ? { status, body: String(new URLSearchParams(fields)) } : { status, body: fields };
  const refuse = (error) => reply(habits.statusOf?.[error] ?? errorStatus, { error });

  function issue(grant, refreshing = false) {
    const offline = habits.offline?.(grant.scopes) ?? true;
    const access_token = fresh();
    const refresh_token = offline && !(refreshing && habits.keepsRefreshToken) ? fresh() : undefined;
    accessTokens.set(access_token, grant);
    if (refresh_token) refreshTokens.set(refresh_token, grant);
    const granted = habits.grants?.(grant.scopes) ?? grant.scopes;
    const scope = habits.listsScopes ? granted : granted.join(habits.replySeparator ?? ' ');
    const tokens = {
      access_token,
      token_type: 'bearer',
      expires_in: habits.lifetime,
      refresh_token,
      scope: habits.statesNoScope ? undefined : scope,
    };
    // Slack nests a user's first tokens, and puts refreshed ones at the top.
    const placed = grant.ofUser && !refreshing ? { authed_user: { id: 'U1', ...tokens } } : tokens;
    return reply(200, JSON.parse(JSON.stringify({ ...habits.extras, ...placed })));
  }

  function isClient({ headers }, fields, method) {
    if (method === 'body')
      return (
        !headers.authorization &&
        fields.client_id === CLIENT.clientId &&
        fields.client_secret === state.secret
      );
    const secret = method === 'basic' ? encodeURIComponent(state.secret) : state.secret;
    return !fields.client_secret && headers.authorization === `Basic ${btoa(`${CLIENT.clientId}:${secret}`)}`;
  }

  function authorize({ searchParams }) {
    const query = Object.fromEntries(searchParams);
    const callback = new URL(query.redirect_uri);
    const code = fresh();
    const scopes = (query.user_scope ?? query.scope)?.split(separator) ?? [];
    const { needsScope = () => true, needsParams = {} } = habits;
    const complete =
      Object.entries(needsParams).every(([name, value]) => query[name] === value) &&
      (needsScope === true ? scopes.length > 0 : needsScope(scopes)) &&
      query.code_challenge_method === (habits.refusesPkce ? undefined : 'S256');
    codes.set(code, { query, grant: { scopes, ofUser: 'user_scope' in query } });
    const outcome = complete ? { code } : { error: 'invalid_request' };
    callback.search = String(
      new URLSearchParams({ ...outcome, state: query.state, ...(habits.iss && { iss: habits.iss }) }),
    );
    return { status: 302, headers: { location: callback.href } };
  }

  function token(fields) {
    if (fields.grant_type === 'refresh_token') {
      if (habits.needsScopeOnRefresh && !fields.scope) return refuse('invalid_request');
      const grant = refreshTokens.get(fields.refresh_token);
      if (!grant) return reply(state.deadReply[0], state.deadReply[1]);
      if (!habits.keepsRefreshToken) refreshTokens.delete(fields.refresh_token);
      return issue(grant, true);
    }
    if (fields.grant_type.endsWith('device_code')) {
      const answer = state.deviceAnswers.shift() ?? 'authorization_pending';
      return answer === 'approve' ? issue({ scopes: ['offline_access'], byDevice: true }) : refuse(answer);
    }
    const { query, grant } = codes.get(fields.code) ?? {};
    codes.delete(fields.code);
    const challenge =
      fields.code_verifier && createHash('sha256').update(fields.code_verifier).digest('base64url');
    if (!query || query.code_challenge !== challenge || query.redirect_uri !== fields.redirect_uri)
      return refuse('invalid_grant');
    return issue(grant);
  }

  /** Ends the token's whole grant, or with `each` that token alone. */
  function revoke({ method, headers }, fields) {
    if (Object.entries(habits.revokeHeaders ?? {}).some(([name, value]) => headers[name] !== value))
      return refuse('invalid_request');
    const grant = {
      grant: refreshTokens.get(fields.token) ?? accessTokens.get(fields.token),
      'by access token': accessTokens.get(fields.token),
      [`${method} access_token`]: accessTokens.get(fields.access_token),
      [`${method} bearer`]: accessTokens.get(headers.authorization?.replace('Bearer ', '')),
    }[revokes];
    if (!grant && revokes.endsWith('bearer')) return { status: 401, body: { error: 'invalid_token' } };
    for (const tokens of [accessTokens, refreshTokens])
      for (const [each, its] of tokens)
        if (revokes === 'each' ? each === fields.token : its === grant) tokens.delete(each);
    return { status: 200 };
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
    if (revoking && revokes.endsWith('bearer')) return revoke(request, fields);
    if (habits.refusesIdBesideBasic && fields.client_id) return reply(401, { error: 'invalid_request' });
    const byDevice =
      pathname === paths.device || fields.device_code || refreshTokens.get(fields.refresh_token)?.byDevice;
    if (habits.publicDeviceFlow && byDevice) {
      if (fields.client_secret)
        return reply(401, { error: 'invalid_client', error_description: 'AADSTS700025: Client is public.' });
    } else if (!isClient(request, fields, (revoking && habits.revokeAuth) || auth))
      return reply(wrongSecret[0], wrongSecret[1]);
    if (revoking) return revoke(request, fields);
    if (sentJson !== json) return refuse('invalid_request');
    if (pathname === paths.token) return token(fields);
    if (pathname !== paths.device) return { status: 404 };
    if (habits.needsIdBesideBasic && !fields.client_id) return refuse('invalid_request');
    const address = { [habits.verificationField ?? 'verification_uri']: 'https://id.example/device' };
    return reply(200, {
      device_code: fresh(),
      user_code: 'ABCD-1234',
      interval: 1,
      expires_in: 600,
      ...address,
    });
  });
  return Object.assign(state, server, { accessTokens, refreshTokens, deadReplies: dead });
}
