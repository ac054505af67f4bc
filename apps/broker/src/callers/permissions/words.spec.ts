import 'reflect-metadata';
import { limitsInWords, permissionsOf, shownLimits } from './permissions.js';

const inWords = (limits) => limitsInWords(permissionsOf({ scopes: ['proxy'], ...shownLimits(limits) }));

test('each limit that applies is one sentence', () => {
  expect(inWords({})).toEqual([]);
  expect(
    inWords({
      providers: ['osc', 'github'],
      oscServices: ['minio-minio'],
      proxyRules: ['GET a.example/**', 'PUT a.example/b'],
      rateLimit: 1,
      app: 'studio',
      oscOperations: ['instance.list', 'billing.*', 'instance.create', 'instance.logs'],
      instancePrefix: 'acme',
      maxInstances: 2,
      minBalance: 1000,
    }),
  ).toEqual([
    'It can use only your osc and github accounts.',
    'At Open Source Cloud it can use only minio-minio.',
    'It can send only requests that match GET a.example/** or PUT a.example/b.',
    'It is held to about 1 request a second.',
    'It can use only what you have connected to studio.',
    'At Open Source Cloud it can only list, create and read the logs of instances; look at your balance and plan.',
    'It can see and touch only instances, jobs and secrets whose name starts with “acme”.',
    'It can run at most 2 instances.',
    'It cannot start anything new while your balance is below 1,000 tokens.',
  ]);
});

test('a cap of none is a limit, and instance.* does not claim the right to call', () => {
  expect(inWords({ maxInstances: 0 })).toEqual(['It cannot start any instance.']);
  expect(inWords({ oscOperations: ['instance.*'] })[0]).not.toContain('send requests');
});
