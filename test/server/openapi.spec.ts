import supertest from 'supertest';
import { z } from 'zod';
import { PROBLEM_STATUS } from '../../apps/broker/src/server/http/problem.js';
import { Corp } from '../support/corp.js';
import { useStack } from '../support/stack.js';
import { Visitor } from '../support/visitor.js';

const SERVICE = 'eyevinn-test-adserver';
const corp = new Corp();
const stack = useStack({ env: (stack) => corp.settings(stack) });
let document;
let operations;

/** From OpenAPI 3.0 to JSON Schema, where a field that the document lacks fails too. */
function strictly(key, node) {
  if (key === '$ref') return node.replace('components/schemas', '$defs');
  if (node?.nullable)
    return { anyOf: [{ type: 'null' }, ...(node.allOf ?? [{ ...node, nullable: undefined }])] };
  return node?.type === 'object' && node.properties ? { additionalProperties: false, ...node } : node;
}

beforeAll(async () => {
  document = (await supertest(stack.url).get('/openapi.json').expect(200)).body;
  operations = Object.entries(document.paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => ({ ...operation, path, method })),
  );
});

/** Calls an operation by its name, as a generated client would, and holds the reply to the document. */
async function call(
  operationId,
  status,
  { body = undefined, query = {}, headers = {}, key = stack.key, ...params } = {},
) {
  const { path, method, responses } = operations.find((each) => each.operationId === operationId);
  const url = path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(params[name]));
  const reply = await stack.api(key)[method](url).query(query).set(headers).send(body);
  expect([operationId, reply.status, status in responses]).toEqual([operationId, status, true]);
  const { content, description, headers: promised = {} } = responses[status];
  for (const name of Object.keys(promised)) expect(reply.headers).toHaveProperty(name.toLowerCase());
  if (status >= 400) expect(description).toContain(`\`${reply.body.code}\``);
  if (!content) return reply.body;
  const schema = { ...content[reply.type].schema, $defs: document.components.schemas };
  const described = z.fromJSONSchema(JSON.parse(JSON.stringify(schema), strictly));
  const { error } = described.safeParse(reply.type.endsWith('json') ? reply.body : reply.text);
  expect([operationId, error?.issues]).toEqual([operationId, undefined]);
  return reply.body;
}

test('every operation has a name of its own that one would write, and a reply that is described', () => {
  const names = operations.map(({ operationId }) => operationId);
  expect(names.filter((name) => !/^[a-z]+([A-Z][a-z]+)*$/.test(name))).toEqual([]);
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
  expect(names).toEqual(expect.arrayContaining(['proxyGet', 'proxyPost', 'proxyDelete']));
  const madeUp = operations.filter(({ responses }) =>
    [200, 201].some((s) => responses[s] && !responses[s].content),
  );
  expect(madeUp.map(({ operationId }) => operationId)).toEqual([]);
});

test('pages, sets of values and instances have names, and inputs use the same sets', () => {
  const { schemas } = document.components;
  const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
  expect(schemas).toMatchObject({
    ConnectionPage: { required: ['items', 'nextCursor'] },
    ProviderPage: { properties: { items: { items: ref('Provider') } } },
    ConnectionStatus: { enum: ['active', 'suspended', 'needs_reconnect'] },
    ProblemCode: { enum: Object.keys(PROBLEM_STATUS) },
    AuditEventType: { enum: expect.arrayContaining(['token.delivered']) },
    NewApiKey: { required: ['name', 'scopes'], properties: { scopes: { items: ref('ApiKeyScope') } } },
    Instances: { properties: { items: { items: ref('Instance') } } },
    Instance: { required: ['name'], additionalProperties: true },
  });
  const { parameters } = operations.find(({ operationId }) => operationId === 'listConnections');
  expect(parameters.find(({ name }) => name === 'status').schema).toEqual(ref('ConnectionStatus'));
});

test("the replies about a user's tokens are as described", async () => {
  const user = { userId: 'u', provider: 'osc', serviceId: SERVICE };
  const grant = (workspace) => stack.sandbox.issueGrant({ userId: 'u', workspace });
  await call('getToken', 404, user);
  await call('importConnection', 200, { ...user, body: grant('one') });
  const { tokenId } = await call('getToken', 200, user);
  await call('refreshToken', 200, { ...user, body: { rejectedTokenId: tokenId } });
  await call('getToken', 422, { ...user, query: { minValidity: 1e9 } });
  await call('getToken', 404, { ...user, query: { provider: 'none' } });
  await call('getServiceToken', 200, { ...user, body: { serviceId: SERVICE } });
  await call('getServiceToken', 404, { ...user, body: { serviceId: 'none' } });
  await call('listInstances', 200, user);
  await call('createUserKey', 201, { ...user, body: { scopes: ['tokens:read'] } });
  await call('importConnection', 200, { ...user, body: grant('two') });
  await call('getToken', 409, user);
  await call('listUserConnections', 200, { ...user, query: { limit: 1 } });
  await call('listConnections', 200);
  await call('disconnect', 204, { ...user, query: { workspace: 'one' } });
  await call('eraseUser', 204, user);
});

test('the replies of the ways in are as described', async () => {
  const body = { userId: 'v', provider: 'corp' };
  const { url } = await call('createConnectLink', 201, { body });
  await call('openConnectLink', 302, { linkId: url.split('/').at(-1) });
  const ticket = await corp.ticketFrom(await stack.link(body), new Visitor());
  await call('redeemTicket', 200, { body: { userId: 'v', ticket } });
  await call('redeemTicket', 400, { body: { userId: 'v', ticket: 'none' } });
  await call('getToken', 200, { userId: 'v', query: { provider: 'corp' } });
  await call('getDeviceFlow', 200, await call('startDeviceFlow', 201, { body }));
  const { tokenId } = await call('getApplicationToken', 200, { provider: 'corp' });
  await call('refreshApplicationToken', 200, { provider: 'corp', body: { rejectedTokenId: tokenId } });
  await call('listProviders', 200);
  await call('signIn', 302);
  await call('getSession', 401);
  await call('signOut', 204, { headers: { origin: stack.url } });
  await call('signOut', 303, { headers: { origin: stack.url, accept: 'text/html' } });
});

test("the replies of the operators' routes are as described", async () => {
  const key = stack.env.ADMIN_KEY;
  const made = await call('createApiKey', 201, { key, body: { name: 'n', scopes: ['metrics:read'] } });
  const { id } = await call('createWebhook', 201, { key, body: { url: `${corp.url}/hook` } });
  await call('testWebhook', 202, { key, id });
  const lists = ['listApiKeys', 'listCallers', 'listWebhooks', 'listWebhookDeliveries', 'listAuditEvents'];
  for (const name of [...lists, 'getHealth', 'getReadiness']) await call(name, 200, { key, id });
  await call('getMetrics', 200, { key: made.key });
  await call('revokeApiKey', 204, { key, id: made.id });
  await call('deleteWebhook', 204, { key, id });
  await call('deleteWebhook', 404, { key, id });
  await call('listApiKeys', 401, { key: 'none' });
  await call('listApiKeys', 403);
  await call('createApiKey', 400, { key, body: {} });
});
