import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { parseOrRefuse, Refusal } from '../refusal.js';
import { requireService } from '../state/catalog.js';
import type { Instance } from '../state/instance.js';
import type { SandboxState } from '../state/state.js';
import { keyOf } from '../state/workspaces.js';
import {
  bodyOf,
  nameInPath,
  paramOf,
  patHandlers,
  type PlatformCall,
  serviceInPath,
} from './platform-call.js';

const time = z.iso.datetime({ offset: true }).transform(Date.parse);
const eventsQuery = z.object({
  from: time.default(0),
  to: time.default(Infinity),
  type: z.string().optional(),
  limit: z.coerce.number().int().min(1).max(200).default(50),
  cursor: z.string().optional(),
});
const tagsQuery = z.object({ resourceType: z.string().optional(), tag: z.string().optional() });
const tagsSchema = z.object({ tags: z.array(z.string().trim().min(1).max(64)).max(20) });
const policySchema = z
  .object({ enabled: z.boolean(), schedule: z.string(), retentionDays: z.number().int().min(1) })
  .partial();
const domainSchema = z.object({
  domain: z.string().min(1).max(253).toLowerCase(),
  serviceId: z.string(),
  instanceName: z.string().toLowerCase(),
  originPath: z.string().default('/'),
});

/** What the platform keeps about instances: events, suspensions, tags, backups and domains. */
export function addInstanceRecordRoutes(app: FastifyInstance, state: SandboxState): void {
  const withPat = patHandlers(state);
  app.get('/myinstances/:serviceId/:name/events', withPat(listEvents));

  app.get('/mysuspended', withPat(listSuspended));
  app.post('/mysuspended/:serviceId/:name/resume', withPat(resume));
  app.delete('/mysuspended/:serviceId/:name', withPat(discard));

  app.get('/resourcetags', withPat(listTagged));
  app.get('/resourcetags/tags', withPat(countTags));
  for (const path of [
    '/resourcetags/instance/:serviceId/:name',
    '/resourcetags/:type(^my(?:app|page)$)/:name',
  ]) {
    app.put(path, withPat(setTags));
    app.delete(path, withPat(removeTags));
  }

  app.get('/mybackups/policies', withPat(listPolicies));
  app.get('/mybackups/:serviceId/:name', withPat(listBackups));
  app.put('/mybackups/:serviceId/:name/policy', withPat(setPolicy));

  app.get('/mydomains', withPat(listDomains));
  app.post('/mydomains', withPat(addDomain));
  app.delete('/mydomains/:serviceId/:name/:domain', withPat(removeDomain));
}

function instanceInPath(call: PlatformCall): Instance {
  return call.workspace.instancesOf(serviceInPath(call)).get(nameInPath(call));
}

function keyInPath(call: PlatformCall): string {
  return keyOf(paramOf(call, 'type') || serviceInPath(call).id, nameInPath(call));
}

function listEvents(call: PlatformCall): object {
  const { from, to, type, limit, cursor } = parseOrRefuse(eventsQuery, call.request.query);
  const matching = instanceInPath(call).events.filter((event) => {
    const at = Date.parse(event.lastAt);
    return at >= from && at < to && (!type || type.split(',').includes(event.type));
  });
  const start = cursor === undefined ? 0 : matching.findIndex(({ id }) => id === cursor);
  if (start < 0) throw new Refusal(400, 'invalid_request', 'The cursor is not from this list');
  return { events: matching.slice(start, start + limit), nextCursor: matching[start + limit]?.id };
}

function listSuspended({ workspace }: PlatformCall): object[] {
  return workspace.suspendedInstances.list().map(({ instance, suspendedAt }) => ({
    serviceId: instance.service.id,
    instanceName: instance.name,
    suspendedAt,
    reason: 'Suspended in the sandbox',
    parameters: instance.options,
  }));
}

function resume(call: PlatformCall): void {
  call.workspace.resumeInstance(serviceInPath(call), nameInPath(call));
}

function discard(call: PlatformCall): void {
  call.workspace.suspendedInstances.remove(keyInPath(call));
}

function listTagged({ request, workspace }: PlatformCall): object {
  const { resourceType, tag } = parseOrRefuse(tagsQuery, request.query);
  const resources = workspace.tags
    .list()
    .filter(({ tags }) => (tag ? tags.includes(tag) : tags.length > 0))
    .filter((each) => !resourceType || each.resourceType === resourceType);
  return { resources };
}

function countTags({ workspace }: PlatformCall): object {
  const counts = new Map<string, number>();
  for (const tag of workspace.tags.list().flatMap(({ tags }) => tags))
    counts.set(tag, (counts.get(tag) ?? 0) + 1);
  return { tags: [...counts].map(([tag, count]) => ({ tag, count })) };
}

function setTags(call: PlatformCall): object {
  const tagged = {
    resourceType: paramOf(call, 'type') || 'instance',
    serviceId: paramOf(call, 'serviceId') || undefined,
    resourceId: nameInPath(call),
    tags: [...new Set(bodyOf(call, tagsSchema).tags)],
  };
  return call.workspace.tags.put(keyInPath(call), tagged);
}

function removeTags(call: PlatformCall): void {
  call.workspace.tags.remove(keyInPath(call));
}

function listPolicies({ workspace }: PlatformCall): object[] {
  return workspace.backupPolicies.list();
}

/** Nothing runs on a schedule here, so turning a policy on makes the one backup that there is. */
function listBackups(call: PlatformCall): object[] {
  const createdAt = call.workspace.backupPolicies.find(keyInPath(call))?.lastBackupAt;
  return createdAt ? [{ name: `${nameInPath(call)}-${createdAt}`, status: 'Complete', createdAt }] : [];
}

function setPolicy(call: PlatformCall): object {
  const { service, name } = instanceInPath(call);
  const { backupPolicies } = call.workspace;
  const changes = bodyOf(call, policySchema);
  const policy = {
    ...{
      serviceId: service.id,
      instanceName: name,
      enabled: false,
      schedule: '0 2 * * *',
      retentionDays: 30,
    },
    ...backupPolicies.find(keyInPath(call)),
    ...changes,
    ...(changes.enabled && { lastBackupAt: Math.floor(Date.now() / 1000) }),
  };
  return backupPolicies.put(keyInPath(call), policy);
}

function listDomains({ workspace }: PlatformCall): object[] {
  return workspace.domains.list();
}

function addDomain(call: PlatformCall): object {
  const mapping = bodyOf(call, domainSchema);
  const { serviceId, instanceName, domain } = mapping;
  call.workspace.instancesOf(requireService(serviceId)).get(instanceName);
  return call.workspace.domains.add(keyOf(serviceId, instanceName, domain), mapping);
}

function removeDomain(call: PlatformCall): void {
  call.workspace.domains.remove(
    keyOf(serviceInPath(call).id, nameInPath(call), paramOf(call, 'domain').toLowerCase()),
  );
}
