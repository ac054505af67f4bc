import { originFor } from '../../apps/broker/src/grants/providers/api-destinations.js';
import { checkProvider } from '../../apps/broker/src/operations/doctor/provider-checks.js';
import { originsOf } from '../../libs/providers/src/api-origins.js';
import { PRESET_NAMES } from '../../libs/providers/src/file/presets.js';
import { readInlineProviders } from '../../libs/providers/src/file/read-providers-file.js';
import { withParams } from '../../libs/providers/src/params.js';
import { Provider } from '../../libs/providers/src/provider.js';
import { tokenHeaders } from '../../libs/providers/src/token-headers.js';

const CLIENT = { clientId: 'c', clientSecret: 's' };
const PLAIN = { tokenEndpoint: 'https://id.example.com/oauth/token' };

function definitionOf(entry) {
  const text = JSON.stringify({ providers: { p: { ...CLIENT, ...entry } } });
  const [template] = readInlineProviders(text, { allowHttpHosts: [], environment: {} } as never);
  return withParams(template, { subdomain: 'acme', tenant: 'common' }, []);
}

const ofPreset = (preset) =>
  definitionOf({ preset, ...(['auth0', 'okta'].includes(preset) && { domain: 'org.example' }) });

/** Those of the addresses that the proxy would call. Nothing is called here. */
function allowed(definition, addresses) {
  const origins = originsOf(definition, { instance_url: 'https://acme.my.salesforce.com' });
  const places = { provider: { name: 'p', definition }, origins } as never;
  return addresses.filter((address) => {
    const [, host, path, query] = /^([^/]+)([^?]*)(.*)$/.exec(address);
    try {
      return originFor({ host, path, query }, places, definition.endpoints) === `https://${host}`;
    } catch (error) {
      if (error.code !== 'destination_refused') throw error;
      return false;
    }
  });
}

test("GitHub's preset serves git, unless the entry says where its tokens may go", () => {
  const git = ['github.com/o/r.git/info/refs?service=git-upload-pack', 'github.com/o/r/git-receive-pack'];
  const others = ['github.com/o/r', 'github.com/login/oauth/access_token/git-upload-pack'];
  expect(allowed(ofPreset('github'), [...git, ...others])).toEqual(git);
  for (const own of [{ apiOrigins: ['https://api.github.com/repos/o'] }, PLAIN])
    expect(allowed(definitionOf({ preset: 'github', ...own }), git)).toEqual([]);
});

test.each([
  [
    'twitch',
    'id.twitch.tv/oauth2/validate',
    'id.twitch.tv/oauth2/device id.twitch.tv/oauth2/validatex id.twitch.tv/oauth2/validate/..%2Fkeys id.twitch.tv/',
  ],
  [
    'zoom',
    'zoom.us/rec/download/a us02web.zoom.us/rec/download/a api-eu.zoom.us/v2/users fileapi.zoom.us/v2/clips',
    'zoom.us/oauth/devicecode api-eu.zoom.us/oauth/token api.zoom.us//OAuth;a/%74oken zoom.us/profile us02web.zoom.us/signin',
  ],
  [
    'linkedin',
    'www.linkedin.com/dms-uploads/a api.linkedin.com/mediaUpload/a',
    'www.linkedin.com/oauth/v2/introspectToken api.linkedin.com/uas/oauth2/accessToken www.linkedin.com/feed',
  ],
  ['atlassian', 'api.atlassian.com/oauth/token/accessible-resources', 'api.atlassian.com/oauth/token'],
  [
    'google',
    'www.googleapis.com/oauth2/v3/userinfo storage.googleapis.com/token/a',
    'www.googleapis.com/oauth2/v4/token sts.googleapis.com/v1/token docs.google.com/forms/a',
  ],
  [
    'discord',
    'discord.com/api/v10/oauth2/@me',
    'discord.com/api/v10/oauth2/token discord.com/api/v9/oauth2/token/revoke',
  ],
  [
    'slack',
    'slack.com/api/auth.test slack.com/api/openid.connect.userInfo',
    'slack.com/api/oauth.access slack.com/api/oauth.v2.exchange www.slack.com/api/auth.revoke',
  ],
  [
    'box',
    'upload-las.app.box.com/api/2.0/files/content dl.boxcloud.com/api/2.0/internal_files/1',
    'acme.app.box.com/api/oauth2/token acme.app.box.com/folder/0',
  ],
  [
    'hubspot',
    'api-eu1.hubapi.com/crm/v3/objects',
    'api.hubapi.com/oauth/v1/token api-eu1.hubapi.com/oauth/v3/token',
  ],
  ['x', 'api.twitter.com/2/tweets', 'api.twitter.com/2/oauth2/token api.x.com/oauth2/token'],
  [
    'okta',
    'org.example/oauth2/default/v1/userinfo',
    'org.example/oauth2/other/v1/token org.example/oauth2/v1/introspect',
  ],
  [
    'salesforce',
    'acme.my.salesforce.com/services/oauth2/userinfo',
    'acme.my.salesforce.com/services/oauth2/singleaccess',
  ],
  ['linear', 'uploads.linear.app/a/b', 'api.linear.app/oauth/migrate_old_token'],
  ['vimeo', 'api.vimeo.com/me', 'api.vimeo.com/oauth/verify'],
  ['notion', 'api.notion.com/v1/users/me', 'api.notion.com/v1/oauth/introspect'],
  ['zendesk', 'acme.zendesk.com/api/v2/tickets', 'acme.zendesk.com/api/v2/oauth/tokens.json'],
])("%s's token goes to its API's hosts, and not to routes for credentials", (preset, open, refused) => {
  expect(allowed(ofPreset(preset), `${open} ${refused}`.split(' '))).toEqual(open.split(' '));
});

test.each(PRESET_NAMES)("%s's OAuth endpoints are refused at each of its hosts", (preset) => {
  const definition = ofPreset(preset);
  const addresses = definition.apiOrigins.flatMap((origin) =>
    Object.values(definition.endpoints).map(
      (url) => origin.slice(8).replace('*', 'a') + new URL(url).pathname,
    ),
  );
  expect(addresses).not.toEqual([]);
  expect(allowed(definition, addresses)).toEqual([]);
});

test("an entry's paths narrow the proxy, and leave bare origins for the token reply", () => {
  const definition = definitionOf({
    ...PLAIN,
    registrationEndpoint: 'https://id.example.com/register',
    apiOrigins: ['https://api.example.com', 'https://api.example.com/v1', 'https://example.com/files'],
    refusedPaths: ['/*/Keys'],
  });
  expect(definition.apiOrigins).toEqual(['https://api.example.com', 'https://example.com']);
  const open = ['api.example.com/register', 'api.example.com/v2/keyset', 'example.com/files/a'];
  const refused = ['api.example.com/oauth/token', 'api.example.com/v2/keys/1', 'example.com/filesx'];
  expect(allowed(definition, [...open, ...refused])).toEqual(open);
});

test('tokenHeader carries the bare token, beside apiHeaders', () => {
  const definition = definitionOf({ ...PLAIN, tokenHeader: 'X-Token', apiHeaders: { 'X-Version': '7' } });
  expect(tokenHeaders(definition, 't')).toEqual({ 'x-token': 't', 'x-version': '7' });
  expect(tokenHeaders(ofPreset('twitch'), 't')).toEqual({ authorization: 'Bearer t', 'client-id': 'c' });
});

test.each(['Host', 'Cookie', 'Connection', 'Broker-Links', 'Content-Type', 'X Token', 'X-Version'])(
  'tokenHeader cannot be %s',
  (tokenHeader) => {
    const entry = { ...PLAIN, tokenHeader, apiHeaders: { 'x-version': '7' } };
    expect(() => definitionOf(entry)).toThrow(/tokenHeader/);
  },
);

test("verifyUrl stays within apiOrigins, and a preset's lapses where they differ", () => {
  expect(() => definitionOf({ ...PLAIN, verifyUrl: 'https://other.example/me' })).toThrow(
    /within apiOrigins/,
  );
  expect(ofPreset('zendesk').verifyUrl).toMatch('https://acme.zendesk.com/');
  expect(definitionOf({ preset: 'github', apiOrigins: ['https://git.example'] }).verifyUrl).toBeUndefined();
});

test.each([
  ['spotify', 'localhost', 'warn'],
  ['spotify', '127.0.0.1', 'ok'],
  ['github', 'localhost', 'ok'],
])('doctor judges a redirect URI for %s on %s', async (preset, host, result) => {
  const provider = new Provider(ofPreset(preset), `http://${host}:8080/auth/callback/p`, {
    httpHosts: [],
  } as never);
  expect((await checkProvider(provider, false)).at(-1)).toMatchObject({
    check: 'redirect URI for p',
    result,
  });
});
