import 'reflect-metadata';
import { permissionsOf } from '../permissions/permissions.js';
import { UserKeysService } from './user-keys.service.js';

const scopes = ['proxy'];
const minter = permissionsOf({ scopes });

test('two mints run at a time and a thousand wait, and those share the fault that one meets', async () => {
  const begun = [];
  const create = () => new Promise((resolve, reject) => begun.push({ resolve, reject }));
  const service = new UserKeysService({ create });
  const mint = () => service.mint(minter, 'u', { scopes }).catch((error) => error);
  const mints = [mint(), mint()];
  await new Promise(setImmediate);
  mints.push(...Array.from({ length: 1001 }, mint));
  expect([(await mints.pop()).constructor.name, begun.length]).toEqual(['QueueFullError', 2]);

  const fault = new Error('The database is away.');
  begun[0].reject(fault);
  expect(new Set(await Promise.race([Promise.all(mints.slice(2)), new Promise(setImmediate)]))).toEqual(
    new Set([fault]),
  );

  const next = mint();
  await new Promise(setImmediate);
  begun[2].resolve({ expiresAt: new Date(0) });
  expect(await next).toMatchObject({ expiresAt: new Date(0) });
});
