import { until } from '../../support/wait.js';
import { PATIENCE_MS } from '../support/deployment.js';
import type { Journey } from '../support/journey.js';
import { commandsUnder } from '../support/manual.js';

export function restartAndReconfigure(journey: Journey) {
  const { site, replicated } = journey;

  journey.step(
    'a token is refreshed without being asked for, and the grants survive down and up',
    async () => {
      const first = await site.signIn('carol', 10);
      await until(async () => (await site.sandbox('/stats')).refreshes > 0, PATIENCE_MS);
      await site.down();
      await site.start('docker compose up -d');
      await journey.expectAlice();
      const { body } = await until(async () => {
        const reply = await site.token('carol');
        return reply.status === 200 && reply;
      }, PATIENCE_MS);
      expect(body.accessToken).not.toBe(first);
    },
  );

  journey.step(
    'one replica stops under reads, and none fails',
    async () => {
      const [stopped] = await site.containers();
      await journey.underReads(() => site.sh(`docker stop ${stopped}`));
      const state = await site.sh(
        `docker inspect --format '{{.State.ExitCode}} {{.Config.StopTimeout}}' ${stopped}`,
      );
      expect(state).toBe('0 180');
      await journey.underReads(async () => {
        await site.sh(`docker start ${stopped}`);
        const health = `docker inspect --format '{{.State.Health.Status}}' ${stopped}`;
        await until(async () => (await site.sh(health)) === 'healthy', PATIENCE_MS);
      });
    },
    replicated,
  );

  journey.step(
    'a faulty providers file stops the restart at the first replica, and names the cure',
    async () => {
      const [addProvider] = commandsUnder('operating/deploying.md', 'Adding a provider');
      await journey.underReads(async () => {
        const { code, output } = await site.paste(addProvider.replace('GITHUB_SECRET=', 'MISSPELT='));
        expect(output).toContain('GITHUB_SECRET, which is not set. Add it to broker.env');
        expect([code, output.match(/^Restarting/gm).length]).toEqual([1, 1]);
      });
    },
    replicated,
  );

  journey.step('a provider, its secret and a caller take a file each, and one restart', async () => {
    const job = `{ issuer: 'http://sandbox:4000', audience: broker, claims: { sub: job }, scopes: [proxy] }`;
    await site.sh(`echo "callers: { job: ${job} }" > config/callers.yaml`);
    await journey.underReads(() => site.sh(...commandsUnder('operating/deploying.md', 'Adding a provider')));
    // HAProxy takes the replicas in turn.
    for (let turn = 0; turn < 4; turn++)
      expect((await site.api('/v1/providers')).body.items.map(({ name }) => name)).toEqual(['github', 'osc']);
    const { adminKey } = journey.firstSecrets;
    expect((await site.api('/v1/callers', adminKey)).body.items.map(({ id }) => id)).toEqual(['caller:job']);
    expect(await site.sh('git status --porcelain')).toBe('');
    // Nothing that follows may call the real GitHub, and the doctor would find that the sandbox signs no JWTs.
    await site.sh('rm config/providers.yaml config/callers.yaml');
  });
}
