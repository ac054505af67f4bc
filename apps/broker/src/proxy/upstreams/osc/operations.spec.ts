import { platformOperation, serviceOperation } from './operations.js';

const service = {
  serviceId: 'encore',
  apiUrl: new URL('https://api-encore.auto.prod.osaas.io/encoreinstance'),
};

test.each([
  ['GET', '/encoreinstance', 'instance.list', undefined],
  ['POST', '/encoreinstance', 'instance.create', undefined],
  ['HEAD', '/encoreinstance/Mine', 'instance.read', 'mine'],
  ['DELETE', '/encoreinstance/mine', 'instance.delete', 'mine'],
  ['PUT', '/encoreinstance/mine/scale', 'instance.scale', 'mine'],
  ['GET', '/logs/mine', 'instance.logs', 'mine'],
  ['DELETE', '/encoreinstance/%6dine', 'service.call', undefined],
  ['POST', '/encoreinstances', 'service.call', undefined],
])("%s %s at a service's API is %s", (method, path, name, instance) => {
  expect(serviceOperation({ method, path }, { service })).toEqual({ name, instance, serviceIds: ['encore'] });
});

test('a job is told from an instance, and a call to an instance from one to its API', () => {
  const create = { method: 'POST', path: '/encoreinstance' };
  expect(serviceOperation(create, { service: { ...service, runsJobs: true } }).name).toBe('job.create');
  expect(serviceOperation(create, { service, instance: 'mine' })).toMatchObject({
    name: 'instance.call',
    instance: 'mine',
  });
});

test("the rows of a service's API open nothing at the platform's hosts", async () => {
  for (const [host, path] of [
    ['api', '/mine'],
    ['host', '/logs/mine'],
  ])
    await expect(
      platformOperation({ method: 'GET', host: `${host}.svc.prod.osaas.io`, path, query: '' }),
    ).rejects.toThrow('not one of the routes');
});
