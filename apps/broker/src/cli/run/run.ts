import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { USER_KEY_LIMITS } from '../../callers/permissions/permissions.js';
import type { ForwardProxy } from '../../proxy/entrances/forward/forward.controller.js';
import { Problem } from '../../server/http/problem.js';
import { BrokerApi, requireReachable } from './broker-api.js';
import { commandEnvironment, type Job } from './command-environment.js';
import { Command } from './command.js';
import { Notices, say } from './notices.js';
import { trustVariables } from './trust.js';

const MAX_NAME_LENGTH = 100;

export interface RunOptions extends Record<string, unknown> {
  user: string;
  name?: string;
  scopes?: string[];
  workspace?: string;
  expiresIn: number;
}

/** The program, and a subcommand if it has one. Other arguments may be secrets, and the user sees this name. */
function nameOf([file = '', first = '']: string[]): string {
  const words = [
    basename(file).replace(/\p{Cc}/gu, ''),
    ...(/^[a-z][a-z-]{0,19}$/.test(first) ? [first] : []),
  ];
  return [...words.join(' ')].slice(0, MAX_NAME_LENGTH).join('') || 'command';
}

function keyRequest(words: string[], options: RunOptions): object {
  const { name = nameOf(words), scopes = ['proxy'], workspace, expiresIn } = options;
  const limits = USER_KEY_LIMITS.map(({ name, input }): [string, unknown] => {
    const value = options[name];
    return [name, input.type === 'integer' && /^\d+$/.test(value as string) ? Number(value) : value];
  });
  return { name, scopes, workspace, expiresIn, ...Object.fromEntries(limits) };
}

async function revoke(broker: BrokerApi, path: string, { expiresAt }: Job): Promise<void> {
  await broker.call('DELETE', path).catch((error: Error) => {
    const hasEnded = error instanceof Problem && error.code === 'not_found';
    if (!hasEnded)
      say(`The command's key was not revoked, and may work until ${expiresAt}. ${error.message}`);
  });
}

/** Runs a command with a key of its own, for the forward proxy. */
export async function run(words: string[], options: RunOptions): Promise<void> {
  const broker = new BrokerApi(process.env);
  const userPath = `/v1/users/${encodeURIComponent(options.user)}`;
  const notices = new Notices(broker, userPath);
  const proxy = await broker.call<ForwardProxy>('GET', '/v1/forward-proxy');
  await Promise.all([requireReachable(proxy), notices.skipEarlier()]);

  const command = new Command(words);
  const job = await broker.call<Job & { id: string }>('POST', `${userPath}/keys`, keyRequest(words, options));
  let folder: string | undefined;
  try {
    folder = mkdtempSync(join(tmpdir(), 'osc-broker-run-'));
    const env = commandEnvironment(process.env, broker.key, proxy, { ...job, workspace: options.workspace });
    notices.watch(job.id);
    process.exitCode = await command.run({
      ...env,
      ...trustVariables(proxy.certificate, folder, process.env),
    });
  } finally {
    await Promise.all([revoke(broker, `${userPath}/keys/${job.id}`, job), notices.finish()]);
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
