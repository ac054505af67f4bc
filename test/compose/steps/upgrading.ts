import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../../support/wait.js';
import { PATIENCE_MS, run } from '../support/deployment.js';
import type { Journey } from '../support/journey.js';
import { commandsUnder } from '../support/manual.js';

const [backUp] = commandsUnder('operating/backups.md', 'Back up');
const [chooseNewest, restore, dropReplaced] = commandsUnder('operating/backups.md', 'Restore');

// What a .env may hold for a run without Docker. Any of these would show if it reached a container.
const WITHOUT_DOCKER = {
  HOST: '127.0.0.1',
  DATABASE_URL: 'postgresql://nobody@127.0.0.1:1/none',
  ENCRYPTION_KEYS: 'not-a-key',
  ADMIN_KEY: 'short',
  PROVIDERS_FILE: 'missing.yaml',
  OSC_CLIENT_SECRET_FILE: 'missing',
};

export function startUpgradeAndRestore(journey: Journey) {
  const { site, replicated } = journey;
  const dumps = join(site.home, 'osc-broker-dumps');
  const migrations = async () => Number(await site.sql('SELECT count(*) FROM _prisma_migrations'));
  const shippedMigrations = () => readdirSync('prisma/migrations').filter((name) => /^\d/.test(name)).length;
  let firstMigrations;

  journey.step(
    `${run.hasRelease ? 'the release' : 'the working tree, for want of the release,'} starts, and a user signs in`,
    async () => {
      await site.cloneRelease(WITHOUT_DOCKER);
      const up = replicated
        ? commandsUnder('operating/deploying.md', 'Several replicas')[0]
        : 'docker compose up -d';
      // On a busy machine the release may give up on its database. Docker restarts it, but `up` has failed by then.
      if (run.hasRelease && (await site.paste(up)).code !== 0)
        await until(async () => (await site.paste('docker compose up -d')).code === 0, PATIENCE_MS);
      await site.start(run.hasRelease ? '' : up);
      expect(await site.containers()).toHaveLength(replicated ? 2 : 1);
      site.key = await site.inBroker('osc-broker api-keys create test --scopes tokens:read');
      journey.aliceToken = await site.signIn('alice');
      [journey.firstSecrets, firstMigrations] = await Promise.all([site.secrets(), migrations()]);
    },
  );

  journey.step('a backup puts the dump and the keys apart, privately and outside the checkout', async () => {
    await site.sh(backUp);
    const [dump, keys] = [dumps, join(site.home, 'osc-broker-keys')].map((folder) => {
      expect(readdirSync(folder)).toHaveLength(1);
      return join(folder, readdirSync(folder)[0]);
    });
    for (const file of [dump, keys]) expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(readFileSync(keys, 'utf8').trim()).toBe(journey.firstSecrets.keys[0]);
    expect(await site.sh('git status --porcelain --ignored')).toBe('!! .env');
  });

  journey.step('an upgrade keeps the data, the keys and the meaning of .env', async () => {
    await site.sh(...commandsUnder('operating/backups.md', 'Upgrade'));
    await journey.expectAlice();
    expect(await site.secrets()).toEqual(journey.firstSecrets);
    expect(await migrations()).toBe(shippedMigrations());
    await site.signIn('bob');
  });

  journey.step(
    'going back to the release works',
    async () => {
      await site.sh(...commandsUnder('operating/backups.md', 'Going back'), chooseNewest, restore);
      await journey.expectAlice();
      expect(await migrations()).toBe(firstMigrations);
      await site.sh('git checkout -q -', ...commandsUnder('operating/backups.md', 'Upgrade'));
      await journey.expectAlice();
      await site.signIn('bob');
    },
    !replicated && run.hasRelease,
  );

  journey.step(
    'a damaged dump changes nothing',
    async () => {
      const [name] = readdirSync(dumps);
      const whole = readFileSync(join(dumps, name));
      writeFileSync(join(dumps, name), whole.subarray(0, -200));
      const { code, output } = await site.paste(chooseNewest + restore);
      writeFileSync(join(dumps, name), whole);
      expect({ code, output }).toEqual({ code: 1, output: expect.stringContaining('pg_restore: error') });
      await site.sh('docker compose up -d');
      await journey.expectAlice();
      expect((await site.token('bob')).status).toBe(200);
    },
    !replicated,
  );

  journey.step('the dump from before the upgrade is restored', async () => {
    await site.sh(chooseNewest, restore);
    await journey.expectAlice();
    expect((await site.token('bob')).status).toBe(404);
    expect(await migrations()).toBe(shippedMigrations());
    const databases = () => site.sql('SELECT datname FROM pg_database WHERE NOT datistemplate ORDER BY 1');
    expect(await databases()).toMatch(/^replaced_/m);
    await site.sh(dropReplaced);
    expect(await databases()).toBe('broker\npostgres');
  });
}
