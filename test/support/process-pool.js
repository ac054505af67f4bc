// The processes that one Jest worker keeps for running `osc-broker`. See reusable-process.js for their side.
import { fork } from 'node:child_process';
import { EventEmitter } from 'node:events';

/** A noncharacter: no text holds it, and, being a single one, it never comes in two pieces. */
const END_OF_RUN = '\uFDD0';
const OUTPUTS = ['stdout', 'stderr'];

const idle = [];

/** An idle process must not keep Jest from ending. It ends by itself when Jest has. */
function keepAlive(child, kept) {
  for (const handle of [child, child.channel, child.stdout, child.stderr]) handle?.[kept ? 'ref' : 'unref']();
}

function take(script) {
  while (idle.length > 0) {
    const child = idle.pop();
    if (child.connected) return child;
  }
  const child = fork(new URL('reusable-process.js', import.meta.url), [script, END_OF_RUN], {
    env: {},
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  for (const name of OUTPUTS) child[name].setEncoding('utf8');
  return child;
}

/** Passes a stream's text on until the run's end is marked there. */
function relay(from, to) {
  return new Promise((resolve) => {
    from.on('data', (text) => {
      to.emit('data', text.replace(END_OF_RUN, ''));
      if (text.endsWith(END_OF_RUN)) resolve();
    });
  });
}

/**
 * Returns what looks like the child process of this one run: `stdout`, `stderr`, `kill` and the event `close`.
 * `finish` stops the run in good order and keeps the process.
 */
export function runInPool(script, args, { env, cwd, input }) {
  const child = take(script);
  const run = Object.assign(new EventEmitter(), { stdout: new EventEmitter(), stderr: new EventEmitter() });
  // A process that has died is reported by its `close`.
  const send = (...message) => child.send(message, () => undefined);
  let [ended, reusable] = [false, true];

  function end(code) {
    if (ended) return;
    ended = true;
    child.off('close', end);
    for (const name of OUTPUTS) child[name].removeAllListeners('data');
    keepAlive(child, false);
    if (reusable) idle.push(child);
    else child.kill('SIGKILL');
    run.emit('close', code);
  }

  // A test that sends a signal is about what a process does with it. So it is real, and so is the exit that follows.
  run.kill = (signal) => {
    if (ended) return;
    reusable = false;
    child.kill(signal);
  };
  run.finish = () => ended || send('finish');
  keepAlive(child, true);
  child.on('close', end);
  const exitCode = new Promise((resolve) => child.once('message', resolve));
  void Promise.all([exitCode, ...OUTPUTS.map((name) => relay(child[name], run[name]))]).then(([code]) =>
    end(code),
  );
  const given = Object.fromEntries(Object.entries(env).filter(([, value]) => value !== undefined));
  send('run', {
    args: args.map(String),
    env: given,
    cwd,
    input: input === undefined ? [] : [Buffer.from(input)],
  });
  return run;
}
