import { until } from '../../support/wait.js';
import { PATIENCE_MS, run } from '../support/deployment.js';
import type { Journey } from '../support/journey.js';
import { commandsUnder } from '../support/manual.js';

const [backUp] = commandsUnder('operating/backups.md', 'Back up');
const [chooseNewest, restore] = commandsUnder('operating/backups.md', 'Restore');

export function rotateAndRecover(journey: Journey) {
  const { site, replicated } = journey;

  journey.step(
    "the manual's commands for a database outside Compose copy it",
    async () => {
      await site.sql('CREATE DATABASE fresh');
      const urls =
        '-e DATABASE_URL=postgresql://broker@/broker -e NEW_DATABASE_URL=postgresql://broker@/fresh';
      const count = `psql -At "$NEW_DATABASE_URL" -c 'SELECT count(*) FROM connections'`;
      const script = [...commandsUnder('operating/backups.md', 'Without Compose'), count].join('\n');
      expect(
        await site.sh(`docker compose exec -T -e HOME=/tmp ${urls} postgres sh -e <<'END'\n${script}\nEND`),
      ).toBe('2');
    },
    !replicated,
  );

  journey.step(
    'the rotation refuses keys that are set elsewhere',
    async () => {
      await site.sh(`echo 'ENCRYPTION_KEYS=${journey.firstSecrets.keys[0]}' > config/broker.env`);
      const { code, output } = await site.paste(commandsUnder('operating/backups.md', 'With Compose')[0]);
      expect({ code, output }).toEqual({ code: 1, output: expect.stringContaining('rotate them where') });
      await site.sh('rm config/broker.env');
    },
    !replicated,
  );

  journey.step('the key is rotated, and no grant is lost', async () => {
    await journey.underReads(() => site.sh(...commandsUnder('operating/backups.md', 'With Compose')));
    const { keys } = await site.secrets();
    expect(keys).toHaveLength(1);
    expect(keys).not.toEqual(journey.firstSecrets.keys);
    await journey.expectAlice();
    await until(async () => (await site.token('carol')).status === 200, PATIENCE_MS);
    expect((await site.sandbox('/stats')).refreshTokensReused).toBe(0);
    const { findings } = JSON.parse(await site.inBroker('osc-broker doctor --json'));
    expect(findings).toContainEqual(expect.objectContaining({ check: 'keys', result: 'ok' }));
  });

  journey.step('a backup brings everything back after the volumes are lost', async () => {
    await site.sh(backUp);
    await site.down('--volumes');
    await site.start(chooseNewest, restore);
    await journey.expectAlice();
    const { adminKey } = await site.secrets();
    expect(adminKey).not.toBe(journey.firstSecrets.adminKey);
    expect((await site.api('/v1/api-keys', adminKey)).status).toBe(200);
    // The broker started before the sandbox joined its network, and its look-ups from then may still hang.
    await until(() => site.signIn('dave').catch(() => false), PATIENCE_MS);
  });

  journey.step(
    'neither git nor a build takes a dump, keys or settings that lie in the checkout',
    async () => {
      const files = [
        'broker.dump',
        'encryption-keys',
        'b.keys',
        'config/broker.env',
        'libs/a.dump',
        'apps/encryption-keys',
      ];
      await site.sh(`for file in ${files.join(' ')}; do echo private-$$ > $file; done`);
      expect(await site.sh('git status --porcelain')).toBe('');
      const image = `${site.project}-context`;
      await site.sh(
        `printf 'FROM ${run.name}:current\\nCOPY . /context\\n' | docker build -q -t ${image} -f - .`,
      );
      const context = (await site.sh(`docker run --rm -w /context ${image} find . -type f`)).split('\n');
      expect(context).toContain('./package.json');
      expect(context.filter((path) => [...files, '.env'].includes(path.slice(2)))).toEqual([]);
    },
    !replicated,
  );
}
