// A refusal seldom says what was wrong. So the request is sent again with a field changed, until one way works.
import {
  type AuthMethod,
  type Client,
  OSC,
  type Provider,
  type ProviderDefinition,
  type TokenOutcome,
} from '#providers';
import { isWrongAddress } from './remedies.js';
import type { Trial } from './trial.js';

/** Each is named as in the providers file. */
type Change = Partial<
  Pick<ProviderDefinition, 'clientAuth' | 'tokenRequestFormat' | 'pkce' | 'scopeOnRefresh'>
>;
type Send = (provider: Provider, client: Client) => Promise<TokenOutcome>;

const WAYS_WITH_A_SECRET: AuthMethod[] = ['body', 'basic', 'basic-unencoded'];

interface Attempt {
  outcome: TokenOutcome;
  client: Client;
}

function changesFor({ definition }: Provider, client: Client, check: string): Change[] {
  const format: Change = { tokenRequestFormat: definition.tokenRequestFormat === 'json' ? 'form' : 'json' };
  const ways: Change[] = definition.clientSecret
    ? WAYS_WITH_A_SECRET.filter((way) => way !== client.authMethod).map((clientAuth) => ({ clientAuth }))
    : [];
  // What the exchange has proved is not put in doubt by a refresh.
  if (check !== 'exchange') return [{ scopeOnRefresh: !definition.scopeOnRefresh }];
  const mayDropPkce = definition.pkce && (definition.clientSecret ?? definition.clientKey) !== undefined;
  const others: Change[] = mayDropPkce ? [format, { pkce: false }] : [format];
  return [...ways, ...others, ...others.flatMap((other) => ways.map((way) => ({ ...way, ...other })))];
}

/** Not after anything that may have issued tokens, and not into an outage. */
function mayRepeat({ http, stopping }: Trial, outcome: TokenOutcome): boolean {
  if (outcome.ok || outcome.refreshToken !== undefined || stopping.aborted) return false;
  const { failure } = outcome;
  if (failure.code === 'http_415') return true;
  const mayHoldTokens = failure.code === 'invalid_reply' && /token"/i.test(http.lastReply?.text ?? '');
  return (
    !mayHoldTokens && failure.kind !== 'temporary' && !(isWrongAddress(failure) && /^http/.test(failure.code))
  );
}

/** `first` is how the broker's own request ended. If a change works, it is reported, and the trial goes on with it. */
export async function tryVariations(
  trial: Trial,
  check: string,
  first: Attempt,
  send: Send,
): Promise<Attempt> {
  const { provider, report } = trial;
  // OSC has no entry in which to change anything.
  if (provider.name === OSC || first.outcome.ok || !mayRepeat(trial, first.outcome)) return first;
  for (const change of changesFor(provider, first.client, check)) {
    const varied = provider.with(change);
    const client = { ...first.client, authMethod: change.clientAuth ?? first.client.authMethod };
    const outcome = await send(varied, client);
    if (mayRepeat(trial, outcome)) continue;
    if (!outcome.ok && outcome.refreshToken === undefined && outcome.failure.code !== 'invalid_reply') {
      if (trial.stopping.aborted || outcome.failure.unanswered) break;
      // Some servers answer 500 to a format that they do not read.
      continue;
    }
    trial.provider = varied;
    const fields = Object.entries(change).map(([name, value]) => `${name}: ${String(value)}`);
    const remedy = `Set ${fields.join(' and ')}. The trial went on with that.`;
    report.fail(check, first.outcome.failure, remedy);
    return { outcome, client };
  }
  return first;
}
