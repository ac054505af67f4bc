import type { Client } from '#providers';
import { listenForCallback, MAX_CALLBACK_BYTES, type Offer } from './callback-listener.js';
import { consentRemedy } from './remedies.js';
import { listed } from './report.js';
import { type Trial, willRevoke } from './trial.js';

export interface Consent {
  code: string;
  verifier: string;
  scopes: string[];
  parameters: URLSearchParams;
}

type CallbackResult = URLSearchParams | 'timeout' | 'end of input' | 'interrupted';

function instructions(trial: Trial, url: string, seconds: number, obstacle?: string): string {
  const { redirectUri, definition } = trial.provider;
  const ending = willRevoke(trial)
    ? 'The grant is revoked at the end. At some providers, that also ends the other grants of that account to the same client.\n' +
      'Use an account that has no connection to lose, or press Ctrl-C now and add --no-revoke.'
    : 'The grant will not be revoked at the end, only forgotten.';
  const wayBack = obstacle
    ? `${redirectUri} ${obstacle}, so the browser cannot come back to this command.\n` +
      'It will end at an error page: a running broker says "This sign-in is unknown". That is as it should be.\n' +
      'Copy the whole URL from the address bar of that page, paste it here, and press Enter.'
    : `Waiting at ${redirectUri}. If your browser is on another machine, paste the URL that it ends at here.`;
  return `${ending}\n\nWithin ${seconds} s, open this and allow the access at ${definition.displayName}:\n\n  ${url}\n\n${wayBack}`;
}

function objectionToPasted(line: string, expected: URL, offer: Offer): string | undefined {
  if (line.length > MAX_CALLBACK_BYTES) return `That is longer than ${MAX_CALLBACK_BYTES / 1024} KiB.`;
  const url = URL.parse(line);
  if (url?.origin !== expected.origin || url.pathname !== expected.pathname)
    return `That does not begin with ${expected.href}.`;
  return offer(url.searchParams) ? undefined : 'That is the answer to another sign-in: its state differs.';
}

async function awaitCallback(
  trial: Trial,
  url: string,
  state: string,
  seconds: number,
): Promise<CallbackResult> {
  const { provider, terminal, stopping } = trial;
  let settle!: (result: CallbackResult) => void;
  const result = new Promise<CallbackResult>((resolve) => (settle = resolve));
  const offer: Offer = (parameters) => {
    const awaited = parameters.get('state') === state;
    if (awaited) settle(parameters);
    return awaited;
  };
  const listener = await listenForCallback(provider.redirectUri, offer);
  const obstacle = typeof listener === 'string' ? listener : undefined;
  terminal.say(instructions(trial, url, seconds, obstacle));
  const onPasted = (line: string): void => {
    const objection = line && objectionToPasted(line, new URL(provider.redirectUri), offer);
    if (objection) terminal.say(`${objection} Paste the whole URL from the address bar.`);
  };
  const stopReading = terminal.readLines(onPasted, () => obstacle && settle('end of input'));
  const timer = setTimeout(settle, seconds * 1000, 'timeout');
  if (stopping.aborted) settle('interrupted');
  stopping.addEventListener('abort', () => settle('interrupted'));
  try {
    return await result;
  } finally {
    clearTimeout(timer);
    stopReading();
    if (typeof listener !== 'string') listener();
  }
}

/** The code, if the callback holds one that came from this provider. */
async function codeIn(
  { provider, report, redactor }: Trial,
  parameters: URLSearchParams,
): Promise<string | void> {
  const [code, error, iss] = ['code', 'error', 'iss'].map((name) => parameters.get(name) || undefined);
  redactor.add(code);
  if (!(await provider.acceptsCallback({ iss, error }))) {
    const fault = iss ? 'names another issuer in iss' : 'has no iss, though discovery promises one';
    const remedy = "Set issuer to exactly the iss in the browser's address bar, if you trust that server.";
    return report.fail('consent', `The callback ${fault}, so its code was not used.`, remedy);
  }
  if (code !== undefined && error === undefined) return code;
  const words = [error ?? 'no code', parameters.get('error_description')].filter(Boolean).join(': ');
  report.fail(
    'consent',
    `The provider sent back ${redactor.quote(words)}`,
    consentRemedy(provider, error ?? ''),
  );
}

export async function obtainConsent(
  trial: Trial,
  client: Client,
  wanted: string[],
  seconds: number,
): Promise<Consent | void> {
  const { provider, report, redactor } = trial;
  const scopes = await provider.scopesFor(wanted.length > 0 ? wanted : provider.definition.scopes);
  const { url, state, verifier } = await provider.authorize(client, scopes);
  redactor.add(state, verifier);
  const parameters = await awaitCallback(trial, url, state, seconds);
  if (parameters === 'interrupted') return;
  if (parameters === 'end of input') {
    const remedy = 'Run it in a terminal. In a container, use docker compose exec without -T.';
    return report.fail('consent', 'Standard input ended before the right URL was pasted.', remedy);
  }
  if (parameters === 'timeout') {
    const remedy = `If the provider showed an error, check that ${provider.redirectUri} is registered for the client. Otherwise raise --timeout.`;
    return report.fail('consent', `The browser did not come back within ${seconds} s.`, remedy);
  }
  const code = await codeIn(trial, parameters);
  if (!code) return;
  const fields = Object.fromEntries(parameters);
  report.pass('consent', `It was given. The callback has ${listed(redactor.namesIn(fields))}.`);
  redactor.learn(fields);
  return { code, verifier, scopes, parameters };
}
