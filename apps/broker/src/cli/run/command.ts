import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import type { Environment } from '#config';
import { say } from './notices.js';

const FROM_THE_KEYBOARD: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const PASSED_ON: NodeJS.Signals[] = [...FROM_THE_KEYBOARD, 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'];

const exitCodeFor = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

function isInForeground(): boolean {
  try {
    const [, , group, , , foreground] = readFileSync('/proc/self/stat', 'latin1')
      .replace(/^.*\) /s, '')
      .split(' ');
    return group === foreground;
  } catch {
    return [0, 1, 2].some(isatty);
  }
}

/** From when this is made, neither a signal nor a closed stderr ends `run` itself, which has a key to revoke. */
export class Command {
  private child?: ChildProcess;
  private earlySignal?: NodeJS.Signals;

  constructor(private readonly words: string[]) {
    for (const signal of PASSED_ON) process.on(signal, () => this.passOn(signal));
    process.stderr.on('error', () => undefined);
  }

  /** Resolves with its exit code, as a shell would give it. */
  async run(env: Environment): Promise<number> {
    if (this.earlySignal) return exitCodeFor(this.earlySignal);
    const [file = '', ...args] = this.words;
    try {
      this.child = spawn(file, args, { env, stdio: 'inherit' });
      const [code, signal] = (await once(this.child, 'exit')) as [number | null, NodeJS.Signals];
      return code ?? exitCodeFor(signal);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      say(code === 'ENOENT' ? `${file} was not found.` : `${file} cannot be run (${code}).`);
      return code === 'ENOENT' ? 127 : 126;
    }
  }

  private passOn(signal: NodeJS.Signals): void {
    if (!this.child) this.earlySignal = signal;
    // The terminal has sent it to the command too, and Terraform takes a second Ctrl-C as an order to drop its state.
    else if (!FROM_THE_KEYBOARD.includes(signal) || !isInForeground()) this.child.kill(signal);
  }
}
