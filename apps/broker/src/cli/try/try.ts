import { loadEnvironment, readSettingsWithoutStorage, type Settings, VERSION } from '#config';
import {
  type IssuerPins,
  loadDefinitions,
  OSC,
  type Params,
  printable,
  Provider,
  type ProviderDefinition,
} from '#providers';
import { requestedAccount } from '../../grants/providers/accounts.js';
import { createProviders } from '../../grants/providers/provider-registry.js';
import { Problem } from '../../server/http/problem.js';
import { type OutputOptions, print, printError } from '../output.js';
import { stopSignal } from '../stop-signal.js';
import { checkApi } from './api-check.js';
import { obtainConsent } from './consent.js';
import { exchange } from './exchange.js';
import { describeGrant } from './grant-checks.js';
import { checkOsc, replayUsedToken } from './osc-checks.js';
import { discover, findClient } from './preparation.js';
import { refreshTwice } from './refreshes.js';
import { Report } from './report.js';
import { endGrant } from './revocation.js';
import { Secrets } from './secrets.js';
import type { Trial } from './trial.js';
import { WatchedHttp } from './watched-http.js';

export interface TryOptions extends OutputOptions {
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

async function findProvider(
  name: string,
  settings: Settings,
  http: WatchedHttp,
  pins: IssuerPins,
): Promise<Provider> {
  const all = createProviders(await loadDefinitions(settings), settings, http, pins);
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

async function runSteps(trial: Trial, { scopes = [], timeout = 300 }: TryOptions): Promise<void> {
  const { stopping } = trial;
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

export async function tryProvider(name: string, options: TryOptions): Promise<void> {
  const settings = readSettingsWithoutStorage(loadEnvironment());
  const secrets = new Secrets();
  const http = new WatchedHttp(settings, secrets);
  const pins = pinsInMemory();
  const template = await findProvider(name, settings, http, pins);
  const provider = accountAt(template, options.param ?? []);
  secrets.addAccount(template.definition, provider.params);

  // A request under way is left to finish, since its reply may hold the only token that can be revoked.
  const stop = new AbortController();
  void stopSignal().then(() => {
    printError('Stopping. A grant that was issued is dealt with first.');
    stop.abort();
  });
  const report = new Report(secrets);
  const surroundings = { http, pins, httpHosts: settings.allowHttpHosts };
  const build = (definition: ProviderDefinition): Provider =>
    new Provider(definition, provider.redirectUri, surroundings, provider.params);
  const mayRevoke = options.revoke ?? true;
  try {
    await runSteps(
      { provider, build, settings, http, secrets, report, mayRevoke, stopping: stop.signal },
      options,
    );
  } finally {
    await http.close();
  }
  if (stop.signal.aborted) report.fail('trial', 'It was interrupted.');

  const { ok, findings } = report;
  const heading = `osc-broker ${VERSION} on Node ${process.versions.node} tried ${name}.`;
  const verdict = `${ok ? 'It works' : 'It failed'}. Nothing was stored.`;
  print(
    options,
    { ok, provider: name, version: VERSION, findings },
    [heading, report.text(), verdict].join('\n'),
  );
  if (!ok) process.exitCode = 1;
}
