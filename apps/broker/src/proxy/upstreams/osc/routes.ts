// OSC's routes, and the operation that each one is. Its list of routes is not public, and some mint credentials,
// so whatever is not named here is refused at the platform's hosts.
import type { Operation } from '../upstream.js';
import * as bodies from './bodies.js';

export interface OscRoute extends Pick<Operation, 'also' | 'scope' | 'beyondServices' | 'list'> {
  /**
   * A method and a path, whose parameters are each one segment. GET includes HEAD. The path follows
   * a platform host's first label, `api` for a service's `apiUrl`, or `host` for the root of that address.
   */
  route: string;
  /** At a service that runs jobs, `instance.` becomes `job.`. */
  operation: Operation['name'];
  /** What the query may hold, where the platform's route is a write or names a service. */
  query?: string[];
  body?: bodies.BodyReader;
}

const SECRETS = { scope: 'proxy:secrets' } as const;
const APPS = { scope: 'proxy:apps', beyondServices: true } as const;
const OF_INSTANCES = { nameField: 'instanceName' };

// prettier-ignore
export const OSC_ROUTES: OscRoute[] = [
  { route: 'GET catalog/mysubscriptions', operation: 'subscription.list', list: {} },
  { route: 'POST catalog/mysubscriptions', operation: 'subscription.add', body: bodies.servicesToAdd, list: {} },
  { route: 'DELETE catalog/mysubscriptions/:service', operation: 'subscription.remove', also: ['instance.delete'], body: bodies.serviceToRemove, list: {} },
  { route: 'POST token/servicetoken', operation: 'service-token.create', body: bodies.serviceOfToken },
  { route: 'GET money/mytokencount', operation: 'billing.read' },
  { route: 'GET money/mytenantplan', operation: 'billing.read' },
  { route: 'GET deploy/terraform/mydeployments', operation: 'deployment.list', list: {} },
  { route: 'GET deploy/mynodes', operation: 'node.list' },

  { route: 'GET deploy/myinstances/:service/:instance/events', operation: 'instance.read', query: ['from', 'to', 'type', 'limit', 'cursor'] },
  { route: 'GET deploy/mysuspended', operation: 'instance.list', list: OF_INSTANCES },
  { route: 'POST deploy/mysuspended/:service/:instance/resume', operation: 'instance.create' },
  { route: 'DELETE deploy/mysuspended/:service/:instance', operation: 'instance.delete' },

  { route: 'GET deploy/resourcetags', operation: 'tag.list', list: { within: 'resources', nameField: 'resourceId' } },
  { route: 'GET deploy/resourcetags/tags', operation: 'tag.list', list: { within: 'tags' } },
  { route: 'PUT deploy/resourcetags/instance/:service/:instance', operation: 'tag.update' },
  { route: 'DELETE deploy/resourcetags/instance/:service/:instance', operation: 'tag.delete' },
  { route: 'PUT deploy/resourcetags/myapp/:id', operation: 'tag.update', ...APPS },
  { route: 'DELETE deploy/resourcetags/myapp/:id', operation: 'tag.delete', ...APPS },
  { route: 'PUT deploy/resourcetags/mypage/:id', operation: 'tag.update', ...APPS },
  { route: 'DELETE deploy/resourcetags/mypage/:id', operation: 'tag.delete', ...APPS },

  { route: 'GET deploy/mybackups/policies', operation: 'backup.list', list: OF_INSTANCES },
  { route: 'GET deploy/mybackups/:service/:instance', operation: 'backup.list' },
  { route: 'PUT deploy/mybackups/:service/:instance/policy', operation: 'backup.update' },

  { route: 'GET deploy/mysecrets/:service', operation: 'secret.list', list: { nameField: 'secretName' }, ...SECRETS },
  { route: 'POST deploy/mysecrets/:service', operation: 'secret.create', body: bodies.newSecret, ...SECRETS },
  { route: 'PUT deploy/mysecrets/:service/batch', operation: 'secret.update', body: bodies.secretBatch, ...SECRETS },
  { route: 'PUT deploy/mysecrets/:service/:secret', operation: 'secret.update', body: bodies.secretValue, ...SECRETS },
  { route: 'DELETE deploy/mysecrets/:service/:secret', operation: 'secret.delete', ...SECRETS },

  { route: 'GET deploy/myapps', operation: 'app.list', list: {} },
  { route: 'GET deploy/myapps/:id', operation: 'app.read', beyondServices: true },
  { route: 'POST deploy/myapps', operation: 'app.create', body: bodies.newApp, ...APPS },
  { route: 'PUT deploy/myapps/:id', operation: 'app.restart', query: ['rebuild'], ...APPS },
  { route: 'DELETE deploy/myapps/:id', operation: 'app.delete', ...APPS },
  { route: 'PATCH deploy/myapps/:id/config', operation: 'app.update', ...APPS },
  { route: 'PATCH deploy/myapps/:id/source-ref', operation: 'app.update', ...APPS },
  { route: 'PATCH deploy/myapps/:id/git-token', operation: 'app.update', ...APPS },
  { route: 'POST deploy/myapps/:id/ha', operation: 'app.scale', ...APPS },
  { route: 'DELETE deploy/myapps/:id/ha', operation: 'app.scale', ...APPS },

  { route: 'GET deploy/mypages/:id', operation: 'page.read', beyondServices: true },
  { route: 'POST deploy/mypages', operation: 'page.create', body: bodies.newApp, ...APPS },
  { route: 'DELETE deploy/mypages/:id', operation: 'page.delete', ...APPS },
  { route: 'POST deploy/mypages/:id/upload-urls', operation: 'page.update', ...APPS },
  { route: 'POST deploy/mypages/:id/domain', operation: 'page.update', ...APPS },
  { route: 'DELETE deploy/mypages/:id/domain', operation: 'page.update', ...APPS },
  { route: 'PUT deploy/mypages/:id/auth', operation: 'page.update', ...APPS },
  { route: 'DELETE deploy/mypages/:id/auth', operation: 'page.update', ...APPS },

  { route: 'GET deploy/mydomains', operation: 'domain.list', list: OF_INSTANCES },
  { route: 'POST deploy/mydomains', operation: 'domain.create', body: bodies.newDomain, scope: 'proxy:apps' },
  { route: 'DELETE deploy/mydomains/:service/:instance/:domain', operation: 'domain.delete', scope: 'proxy:apps' },

  { route: 'GET api', operation: 'instance.list', list: { nameField: 'name' } },
  { route: 'POST api', operation: 'instance.create', body: bodies.newInstance },
  { route: 'GET api/:instance', operation: 'instance.read' },
  { route: 'PATCH api/:instance', operation: 'instance.update', body: bodies.changedOptions },
  { route: 'DELETE api/:instance', operation: 'instance.delete' },
  { route: 'GET api/:instance/health', operation: 'instance.read' },
  { route: 'GET api/:instance/scale', operation: 'instance.read' },
  { route: 'PUT api/:instance/scale', operation: 'instance.scale', body: bodies.replicas },
  { route: 'GET host/health/:instance', operation: 'instance.read' },
  { route: 'GET host/ports/:instance', operation: 'instance.read' },
  { route: 'GET host/nodeports/:instance', operation: 'instance.read' },
  { route: 'GET host/internal-endpoint/:instance', operation: 'instance.read' },
  { route: 'GET host/logs/:instance', operation: 'instance.logs' },
  { route: 'POST host/restart/:instance', operation: 'instance.restart' },
];
