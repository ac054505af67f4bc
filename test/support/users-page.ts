import { uniqueName, userPath } from './stack.js';
import { ticketIn, Visitor } from './visitor.js';

export const ADSERVER = 'eyevinn-test-adserver';
const API = `api-${ADSERVER}.auto.prod.osaas.io/test-adserverinstance`;

/** Connects an application's own id to an OSC user's workspace. */
export async function connectAs(
  stack,
  userId = uniqueName(),
  user = uniqueName(),
  workspace = `${user}-dev`,
) {
  const { location } = await new Visitor().complete(await stack.link({ userId }), { user, workspace });
  await stack.redeem({ userId, ticket: ticketIn(location) }).expect(200);
  return { userId, user, workspace };
}

/** A service's calls to the user's instances. */
export function instancesOf(stack, key, userId) {
  const proxied = (method, path) => stack.api(key)[method](userPath(userId, `/proxy/osc/${path}`));
  return {
    async create(name) {
      await proxied('post', 'catalog.svc.prod.osaas.io/mysubscriptions').send({ services: [ADSERVER] });
      return proxied('post', API).send({ name });
    },
    delete: (name) => proxied('delete', `${API}/${name}`),
    list: () => proxied('get', API),
    names: async () => (await proxied('get', API).expect(200)).body.map(({ name }) => name),
  };
}

export async function pageLink(stack, key, userId, body = {}) {
  return (await stack.api(key).post(userPath(userId, '/page-links')).send(body).expect(201)).body.url;
}
