import { ALICE, CALLBACK, driveSandbox } from '../test/driver.js';
import { startSandbox } from './index.js';

const osc = driveSandbox({ publicUrl: 'http://osc.localhost:4000/', accessTokenSeconds: undefined });

it('announces its public URL, which must be an origin', async () => {
  expect((await osc.discover()).body.token_endpoint).toBe('http://osc.localhost:4000/api/connect/token');
  await expect(startSandbox({ publicUrl: 'localhost:4000' })).rejects.toThrow(
    'must be an http or https origin',
  );
});

it('says on its front page what it is', async () => {
  expect((await osc.send('/')).text).toContain('not the real Open Source Cloud');
});

it('changes settings, and restores a default given null', async () => {
  const changed = await osc.json('PATCH', '/_sandbox/settings', { refreshTokenSeconds: 5 });
  expect(changed.body).toMatchObject({ refreshTokenSeconds: 5, accessTokenSeconds: 3600 });
  const restored = await osc.json('PATCH', '/_sandbox/settings', { refreshTokenSeconds: null });
  expect(restored.body).not.toHaveProperty('refreshTokenSeconds');
});

it.each([
  ['PATCH', 'settings', { latencyMs: -1 }, 'latencyMs'],
  ['PATCH', 'settings', { behavior: 'guide' }, 'behavior'],
  ['POST', 'faults', { kind: 'explode' }, 'kind'],
  ['POST', 'faults', { kind: 'rewrite', body: 'text' }, 'body'],
  ['POST', 'faults', { kind: 'hang', endpoint: 'discovery', userId: 'alice' }, 'userId'],
  ['POST', 'grants', {}, 'workspace'],
])('refuses %s %s %j and names %s', async (method, path, body, field) => {
  const reply = await osc.json(method, `/_sandbox/${path}`, body);
  expect([reply.status, reply.body.message]).toEqual([400, expect.stringContaining(field)]);
});

it('takes JSON only', async () => {
  const reply = await osc.send('/_sandbox/revoke', {
    method: 'POST',
    body: new URLSearchParams('userId=alice'),
  });
  expect([reply.status, reply.body.message]).toEqual([400, expect.stringContaining('application/json')]);
});

it('issues, faults, suspends and revokes a grant', async () => {
  const { refreshToken } = (await osc.json('POST', '/_sandbox/grants', ALICE)).body;
  await osc.json('POST', '/_sandbox/faults', { kind: 'reply', status: 502 });
  expect((await osc.refresh(refreshToken)).status).toBe(502);
  await osc.json('DELETE', '/_sandbox/faults');
  await osc.json('POST', '/_sandbox/suspend', { workspace: 'alice-dev' });
  expect((await osc.refresh(refreshToken)).status).toBe(403);
  await osc.json('POST', '/_sandbox/revoke', { userId: 'alice' });
  expect((await osc.send('/_sandbox/grants')).body).toEqual([{ ...ALICE, state: 'revoked', refreshes: 0 }]);
});

it('creates an app', async () => {
  const { body } = await osc.json('POST', '/_sandbox/apps', { redirectUri: CALLBACK });
  expect(body.clientId).toMatch(/^osc_\w{24}$/);
});

it('reports and resets statistics', async () => {
  await osc.register();
  expect((await osc.send('/_sandbox/stats')).body.registrations).toBe(1);
  await osc.json('DELETE', '/_sandbox/stats');
  expect((await osc.send('/_sandbox/stats')).body.registrations).toBe(0);
});
