// Runs `osc-broker` again and again, one command at a time, as process-pool.js asks. Each run has the process to itself:
// its arguments, variables, folder and output. Only the loaded code is kept, which is most of the cost of a start.
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { setFlagsFromString } from 'node:v8';

const { runProgram } = createRequire(import.meta.url)(process.argv[2]);
// The pack turns optimising off, but this process lives long enough to gain by it.
setFlagsFromString('--opt');
const END_OF_RUN = process.argv[3];
const LISTENED_FOR = ['SIGINT', 'SIGTERM', 'SIGHUP', 'unhandledRejection'];
const SETTLE_MS = 1000;
const EXITED = Symbol('exited');
const exit = process.exit.bind(process);

let running = false;
let exiting;

/** What an exit would have cut off must not reach the next run. So if any work goes on, the process does end. */
function endRunOnly() {
  exiting = setTimeout(exit, SETTLE_MS).unref();
  throw EXITED;
}

const handlers = {
  async run({ args, env, cwd, input }) {
    running = true;
    for (const name of Object.keys(process.env)) delete process.env[name];
    Object.assign(process.env, env);
    process.chdir(cwd);
    process.argv.splice(2, Infinity, ...args);
    Object.defineProperty(process, 'stdin', {
      value: Readable.from(input, { objectMode: false }),
      configurable: true,
    });
    process.channel.unref();
    try {
      await runProgram(process.argv);
    } catch (error) {
      if (error !== EXITED) throw error;
    }
  },
  finish() {
    if (!running) return;
    process.exit = endRunOnly;
    process.emit('SIGTERM', 'SIGTERM');
  },
};

// A run ends when a process would: once nothing is left to do.
process.on('beforeExit', () => {
  running = false;
  clearTimeout(exiting);
  process.exit = exit;
  for (const event of LISTENED_FOR) process.removeAllListeners(event);
  for (const stream of [process.stdout, process.stderr]) stream.write(END_OF_RUN);
  process.send(process.exitCode ?? 0);
  process.exitCode = undefined;
  process.channel.ref();
});
process.on('message', ([kind, value]) => void handlers[kind](value));
process.on('disconnect', () => exit());
