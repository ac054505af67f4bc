import type { Settings } from '#config';
import { type IssuerPins, loadDefinitions, OSC, type Params, printable, type Provider } from '#providers';
import { requestedAccount } from '../../grants/providers/accounts.js';
import { createProviders } from '../../grants/providers/provider-registry.js';
import { Problem } from '../../server/http/problem.js';
import { obtainConsent } from './consent.js';
import { exchange } from './exchange.js';
import { checkApi, describeGrant } from './grant-checks.js';
import { tryKey } from './key-trial.js';
import { checkOsc, replayUsedToken } from './osc-checks.js';
import { discover, findClient } from './preparation.js';
import { refreshTwice } from './refreshes.js';
import { Report, type TrialFinding } from './report.js';
import { endGrant } from './revocation.js';
import { Redactor } from './redactor.js';
import type { Trial } from './trial.js';
import { RecordingHttp } from './recording-http.js';

export interface TrialOptions {
  param?: string[];
  scopes?: string[];
  timeout?: number;
  revoke?: boolean;
}

/** Holds a resource to its first issuer for one run, as the database does for a broker. */
function pinsInMemory(): IssuerPins {
  let pinned: string | undefined;
  return { pin: (_resource, issuer) => Promise.resolve((pinned ??= issuer)) };
}

function paramsIn(pairs: string[]): Params {
  return Object.fromEntries(
    pairs.map((pair) => {
      const [, name, value = ''] = /^(\w+)=(.*)$/s.exec(pair) ?? [];
      if (name === undefined) throw new Problem('invalid_request', 'Write --param as name=value.');
      return [name, value];
    }),
  );
}

async function findProvider(name: string, settings: Settings, http: RecordingHttp): Promise<Provider> {
  const all = createProviders(await loadDefinitions(settings), settings, http, pinsInMemory());
  const provider = all.find((each) => each.name === name);
  if (provider) return provider;
  const known = all.map((each) => each.name).join(', ');
  throw new Problem('unknown_provider', `No provider is called ${printable(name, 64)}. There are: ${known}.`);
}

function accountAt(template: Provider, pairs: string[]): Provider {
  try {
    return requestedAccount(template, paramsIn(pairs));
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    throw new Problem('invalid_request', error.message.replace(/^params\./, '--param '));
  }
}

async function runSteps(trial: Trial, { scopes = [], timeout = 300 }: TrialOptions): Promise<void> {
  const { stopping } = trial;
  if (trial.provider.takesKey) return tryKey(trial, timeout);
  if (!(await discover(trial)) || stopping.aborted) return;
  const client = await findClient(trial);
  if (!client || stopping.aborted) return;
  const consent = await obtainConsent(trial, client, scopes, timeout);
  if (!consent) return;
  const isOsc = trial.provider.name === OSC;
  try {
    const issued = await exchange(trial, client, consent);
    if (!issued) return;
    describeGrant(trial, issued, consent);
    await checkApi(trial, issued.tokens.accessToken);
    if (isOsc) await checkOsc(trial, issued);
    await refreshTwice(trial, issued.tokens);
    if (isOsc) await replayUsedToken(trial, issued.tokens);
  } finally {
    await endGrant(trial);
  }
}

/** Once `stopping` is aborted, a request under way still finishes: its reply may hold the only token to revoke. */
export async function runTrial(
  name: string,
  options: TrialOptions,
  { settings, terminal, stopping }: Pick<Trial, 'settings' | 'terminal' | 'stopping'>,
): Promise<TrialFinding[]> {
  const redactor = new Redactor();
  const report = new Report(redactor);
  const http = new RecordingHttp(settings, redactor);
  try {
    const template = await findProvider(name, settings, http);
    const provider = accountAt(template, options.param ?? []);
    redactor.addAccount(template.definition, provider.params);
    const mayRevoke = options.revoke ?? true;
    await runSteps({ provider, settings, terminal, http, redactor, report, mayRevoke, stopping }, options);
  } finally {
    await http.close();
  }
  if (stopping.aborted) report.fail('trial', 'It was interrupted.');
  return report.findings;
}
