// The trial of a provider that takes an API key.
import { randomSecret } from '#keyring';
import { cleanKey, objectionToKey } from '#providers';
import type { Trial } from './trial.js';

async function askForKey(
  { provider, terminal, stopping }: Trial,
  seconds: number,
): Promise<string | undefined> {
  terminal.say(
    `Within ${seconds} s, paste a key for ${provider.definition.displayName}, and press Enter. It is not shown.`,
  );
  let settle!: (line: string) => void;
  const line = new Promise<string>((resolve) => (settle = resolve));
  const giveUp = (): void => settle('');
  const stopReading = terminal.readLines(settle, giveUp, { hidden: true });
  const timer = setTimeout(giveUp, seconds * 1000);
  stopping.addEventListener('abort', giveUp);
  const pasted = await line;
  clearTimeout(timer);
  stopReading();
  return cleanKey(pasted, provider.definition);
}

export async function tryKey(trial: Trial, seconds: number): Promise<void> {
  const { provider, report, redactor } = trial;
  const { verifyUrl, tokenHeader = 'Authorization' } = provider.definition;
  if (verifyUrl === undefined)
    return report.fail('API key', 'There is no address to try a key at.', 'Set verifyUrl.');
  const key = await askForKey(trial, seconds);
  if (key === undefined)
    return report.fail('API key', 'No key was given.', 'Paste it as one line of ASCII text.');
  redactor.add(key);
  const objection = await objectionToKey(provider, key);
  if (objection)
    return report.fail('API key', objection, 'Check the key, tokenHeader, apiHeaders and verifyUrl.');
  report.pass('API key', `verifyUrl accepts it in ${tokenHeader}.`);
  if ((await objectionToKey(provider, randomSecret()))?.kind === 'dead')
    return report.pass('wrong key', 'verifyUrl refuses a made-up key.');
  report.warn(
    'wrong key',
    'verifyUrl does not refuse a made-up key.',
    'Set verifyUrl to an address that answers 401 to one.',
  );
}
