import { effectsOf } from './effects.js';
import { platformOperation, serviceOperation } from './operations.js';

const service = {
  serviceId: 'encore',
  apiUrl: new URL('https://api-encore.auto.prod.osaas.io/encoreinstance'),
};

test.each([
  ['POST deploy /mysuspended/encore/a/resume', ['instance.create', 'job.create']],
  ['DELETE deploy /mysuspended/encore/a', ['instance.delete', 'job.delete']],
  ['DELETE catalog /mysubscriptions/encore', ['subscription.remove', 'instance.delete', 'job.delete']],
  ['POST deploy /mysecrets/encore', ['secret.create', 'secret.update']],
  ['GET money /mytokencount', ['billing.read']],
])('%s does %j', (call, effects) => {
  const [method, label, path] = call.split(' ');
  const { operation } = platformOperation({ method, host: `${label}.svc.prod.osaas.io`, path, query: '' });
  expect(effectsOf(operation)).toEqual(effects);
});

test('further replicas are creates, and an unknown spelling may be anything', () => {
  const scale = serviceOperation({ method: 'PUT', path: '/encoreinstance/a/scale', query: '' }, { service });
  const scalingTo = (desiredReplicas) =>
    effectsOf({ ...scale.operation, ...scale.body({ desiredReplicas }, scale.operation) });
  expect([scalingTo(1), scalingTo(2)]).toEqual([['instance.scale'], ['instance.scale', 'instance.create']]);
  const { operation } = serviceOperation(
    { method: 'DELETE', path: '/encoreinstance/%61', query: '' },
    { service },
  );
  expect(effectsOf(operation)).toEqual(expect.arrayContaining(['service.call', 'instance.delete']));
});
