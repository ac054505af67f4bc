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
  ['POST', '/encoreinstance/', 'instance.create', undefined],
  ['POST', '/encoreinstances', 'service.call', undefined],
])("%s %s at a service's API is %s", (method, path, name, instance) => {
  const { operation } = serviceOperation({ method, path, query: '' }, { service });
  expect([operation.name, operation.instance, operation.serviceIds]).toEqual([name, instance, ['encore']]);
});

test('a job is told from an instance, and a call to an instance from one to its API', () => {
  const create = { method: 'POST', path: '/encoreinstance', query: '' };
  expect(serviceOperation(create, { service: { ...service, runsJobs: true } }).operation.name).toBe(
    'job.create',
  );
  expect(serviceOperation(create, { service, instance: 'mine' }).operation).toMatchObject({
    name: 'instance.call',
    instance: 'mine',
  });
});

test("the rows of a service's API open nothing at the platform's hosts", () => {
  for (const [host, path] of [
    ['api', '/mine'],
    ['host', '/logs/mine'],
  ])
    expect(() =>
      platformOperation({ method: 'GET', host: `${host}.svc.prod.osaas.io`, path, query: '' }),
    ).toThrow('not one of the routes');
});

test("a create's name is read as OSC reads it, and is what OSC is sent", () => {
  const { operation, body } = serviceOperation(
    { method: 'POST', path: '/encoreinstance', query: '' },
    { service },
  );
  expect(body({ name: 'Mine', a: 1 }, operation)).toEqual({ instance: 'mine', json: { name: 'mine', a: 1 } });
  expect(() => body({ name: ['mine'] }, operation)).toThrow('name must be');
});
