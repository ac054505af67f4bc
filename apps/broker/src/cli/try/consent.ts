import type { Client } from '#providers';
import { printError } from '../output.js';
import { listenForCallback, type Offer } from './callback-listener.js';
import { readPastedCallback } from './pasted-callback.js';
import { consentRemedy } from './remedies.js';
import { listed } from './report.js';
import { type Trial, willRevoke } from './trial.js';

export interface Consent {
  code: string;
  verifier: string;
  scopes: string[];
  parameters: URLSearchParams;
}

type Arrival = URLSearchParams | 'timeout' | 'end of input' | 'interrupted';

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

async function awaitCallback(trial: Trial, url: string, state: string, seconds: number): Promise<Arrival> {
  const { provider, stopping } = trial;
  let settle!: (arrival: Arrival) => void;
  const arrival = new Promise<Arrival>((resolve) => (settle = resolve));
  const offer: Offer = (parameters) => {
    const awaited = parameters.get('state') === state;
    if (awaited) settle(parameters);
    return awaited;
  };
  const listener = await listenForCallback(provider.redirectUri, offer);
  const obstacle = typeof listener === 'string' ? listener : undefined;
  printError(instructions(trial, url, seconds, obstacle));
  const stopReading = readPastedCallback(
    provider.redirectUri,
    offer,
    () => obstacle && settle('end of input'),
  );
  const timer = setTimeout(settle, seconds * 1000, 'timeout');
  if (stopping.aborted) settle('interrupted');
  stopping.addEventListener('abort', () => settle('interrupted'));
  try {
    return await arrival;
  } finally {
    clearTimeout(timer);
    stopReading();
    if (typeof listener !== 'string') listener();
  }
}

/** The code, if the callback holds one that came from this provider. */
async function codeIn(
  { provider, report, secrets }: Trial,
  parameters: URLSearchParams,
): Promise<string | void> {
  const [code, error, iss] = ['code', 'error', 'iss'].map((name) => parameters.get(name) || undefined);
  secrets.add(code);
  if (!(await provider.acceptsCallback({ iss, error }))) {
    const fault = iss ? 'names another issuer in iss' : 'has no iss, though discovery promises one';
    const remedy = "Set issuer to exactly the iss in the browser's address bar, if you trust that server.";
    return report.fail('consent', `The callback ${fault}, so its code was not used.`, remedy);
  }
  if (code !== undefined && error === undefined) return code;
  const words = [error ?? 'no code', parameters.get('error_description')].filter(Boolean).join(': ');
  report.fail(
    'consent',
    `The provider sent back ${secrets.quote(words)}`,
    consentRemedy(provider, error ?? ''),
  );
}

export async function obtainConsent(
  trial: Trial,
  client: Client,
  wanted: string[],
  seconds: number,
): Promise<Consent | void> {
  const { provider, report, secrets } = trial;
  const scopes = await provider.scopesFor(wanted.length > 0 ? wanted : provider.definition.scopes);
  const { url, state, verifier } = await provider.authorize(client, scopes);
  secrets.add(state, verifier);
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
  report.pass('consent', `It was given. The callback has ${listed(secrets.namesIn(fields))}.`);
  secrets.learn(fields);
  return { code, verifier, scopes, parameters };
}
