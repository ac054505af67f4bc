import { type Environment, plainWebUrl, SetupError, Variables } from '#config';
import { PROBLEM_STATUS, Problem, type ProblemCode } from '../../server/http/problem.js';

const TIMEOUT_MS = 10_000;

function brokerUrl(text: string): string {
  const url = plainWebUrl(text);
  if (url && !url.search) return url.origin + url.pathname.replace(/\/+$/, '');
  throw new SetupError("must be the address of the broker's API, such as http://localhost:3000.");
}

/** `fetch` would refuse anything else with an error that quotes it. */
function oneWord(text: string): string {
  if (/^[\x21-\x7e]+$/.test(text)) return text;
  throw new SetupError('must be one API key or JWT.');
}

function reasonOf({ cause, name }: Error): string {
  return (cause as NodeJS.ErrnoException | undefined)?.code ?? name;
}

/** Its port is not published, and a command's own error would not say that. */
export async function requireReachable({ url }: { url: string }): Promise<void> {
  await fetch(`${url}/ca.pem`, { signal: AbortSignal.timeout(TIMEOUT_MS), redirect: 'manual' })
    .then((response) => response.arrayBuffer())
    .catch((error: Error) => {
      throw new SetupError(
        `The forward proxy at ${url} cannot be reached (${reasonOf(error)}): run this on the broker's network, or correct its FORWARD_PROXY_URL.`,
      );
    });
}

/** The broker as `run` calls it. Unlike the other commands, it has no database and no settings of the broker's. */
export class BrokerApi {
  private readonly url: string;

  constructor(private readonly environment: Environment) {
    this.url = this.read('BROKER_URL', (variables, name) => variables.value(name, brokerUrl));
  }

  /** Read each time, since a mounted token is replaced while a long command runs. */
  get key(): string {
    return this.read('BROKER_API_KEY', (variables, name) => variables.secret(name, oneWord));
  }

  async call<Reply>(method: string, path: string, body?: object): Promise<Reply> {
    const response = await fetch(this.url + path, {
      method,
      headers: { authorization: `Bearer ${this.key}`, 'content-type': 'application/json' },
      body: body && JSON.stringify(body),
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((error: Error) => {
      throw new SetupError(
        `The broker at ${this.url} cannot be reached (${reasonOf(error)}): check BROKER_URL.`,
      );
    });
    if (response.status === 204) return undefined as Reply;
    const reply = (await response.json().catch(() => undefined)) as Record<string, string> | undefined;
    if (response.ok && reply) return reply as Reply;
    const { code = '', detail = '' } = reply ?? {};
    if (Object.hasOwn(PROBLEM_STATUS, code)) throw new Problem(code as ProblemCode, detail);
    throw new SetupError(
      `${this.url} answered ${response.status}, and not as a broker does: check BROKER_URL.`,
    );
  }

  private read(name: string, read: (variables: Variables, name: string) => string | undefined): string {
    const variables = new Variables(this.environment);
    const value = read(variables, name);
    variables.throwFaults();
    if (value === undefined)
      throw new SetupError(`${name} is not set. \`run\` needs BROKER_URL and BROKER_API_KEY.`);
    return value;
  }
}
