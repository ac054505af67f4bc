import { Command, CommanderError, Option } from 'commander';
import { SetupError, VERSION } from '#config';
import { USER_KEY_LIMITS } from '../callers/permissions/permissions.js';
import { Problem } from '../server/http/problem.js';
import { escapeControls } from '../server/runtime/escape-controls.js';
import { inTermsOf, list, wholeNumber } from './arguments.js';
import { addLimitOptions, addOperatorCommands } from './operator-commands.js';
import { printError } from './output.js';
import type { RunOptions } from './run/run.js';

const PORT = wholeNumber(1, 65535);
const SECONDS = wholeNumber(1, 365 * 86_400);

const EXIT_CODES: Record<number, number> = { 400: 2, 422: 2, 404: 3, 409: 4, 429: 5, 503: 5 };
const EXIT_CODES_HELP = `
Exit codes: 0 done; 1 failed; 2 wrong usage; 3 not found; 4 the connection's state forbids it; 5 try again later.`;

const RUN_HELP = `
It needs BROKER_URL and BROKER_API_KEY, and exits as the command does. It is no sandbox: the command can read whatever
its Unix user can.

  osc-broker run --user user-42 --osc-services minio-minio --instance-prefix acme -- terraform apply`;

function addRunCommand(program: Command): void {
  const command = program
    .command('run <command...>')
    .usage('--user <id> [options] -- <command...>')
    .description('run any program as a user, through the forward proxy, with a key of its own')
    .requiredOption('--user <id>', 'the user that it acts for')
    .option('--workspace <id>', 'needed when the user has connected several')
    .option('--name <text>', "what the user sees the job as (default: the program's name)")
    .option('--scopes <list>', 'such as proxy,proxy:secrets (default: proxy)', list)
    .option('--expires-in <seconds>', 'how long its key works at most', wholeNumber(1, 86_400), 43_200)
    .addHelpText('after', RUN_HELP)
    .action(async (words: string[], options: RunOptions) =>
      (await import('./run/run.js')).run(words, options),
    );
  addLimitOptions(command, USER_KEY_LIMITS);
}

// Each command is imported when it runs, so that `--help` is instant and `serve` carries no demo.
function createProgram(json: boolean): Command {
  const program = new Command('osc-broker')
    .description("Keeps users' OSC grants fresh and gives your services a valid token.")
    .version(VERSION)
    .option('--json', 'print results, and errors, as JSON')
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', EXIT_CODES_HELP)
    .showHelpAfterError('Add --help for the usage.')
    .exitOverride();
  program.configureOutput({ writeErr: (text) => void (json || process.stderr.write(escapeControls(text))) });

  program
    .command('serve')
    .description('migrate the database if needed, and serve')
    .action(async () => (await import('./serve.js')).serve());

  program
    .command('demo')
    .description('run a throwaway broker against the sandbox')
    .option('--once', 'walk through the whole flow, print each step, and exit')
    .option('--port <port>', "the broker's port (default: 3000, or any free one)", PORT)
    .option('--allow-origin <origins>', "let flows return to your own application's origin", list)
    .action(async (options: object) => (await import('./demo/demo.js')).demo(options));

  program
    .command('sandbox')
    .description('run a local stand-in for OSC')
    .option('--port <port>', 'port to listen on', PORT, 4000)
    .option('--host <host>', 'address to listen on', '127.0.0.1')
    .option('--public-url <url>', 'the origin that browsers and the broker reach it at')
    .addOption(new Option('--behaviour <name>', 'whose account of OSC to play').choices(['field', 'guide']))
    .option('--token-seconds <seconds>', 'lifetime of a PAT', SECONDS)
    .option('--refresh-token-seconds <seconds>', 'lifetime of a refresh token', SECONDS)
    .option('--start-seconds <seconds>', 'how long an instance takes to start', wholeNumber(0, 86_400))
    .option('--instance-server <service=url...>', 'such as minio-minio=http://localhost:9000')
    .action(async (options: { port: number; host: string }) =>
      (await import('./sandbox.js')).sandbox(options),
    );

  addRunCommand(program);
  addOperatorCommands(program);
  return program;
}

export async function runProgram(argv: string[]): Promise<void> {
  // Read here, since a mistake in usage stops the parser before it gets that far.
  const json = argv.find((word) => word === '--json' || word === '--') === '--json';
  let command = createProgram(json);
  command.hook('preAction', (_program, chosen) => void (command = chosen));
  try {
    await command.parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
      const detail =
        error.code === 'commander.help' ? 'Name a command.' : error.message.replace(/^error: /, '');
      if (json && error.exitCode !== 0) printError(JSON.stringify({ code: 'usage', detail }));
      return;
    }
    if (!(error instanceof SetupError || error instanceof Problem)) {
      // Node prints the stack as it is.
      if (error instanceof Error) error.stack &&= escapeControls(error.stack);
      throw error;
    }
    const { code = 'setup', status = 0, extras = {} } = error instanceof Problem ? error : {};
    const detail = error instanceof Problem ? inTermsOf(command, error.message) : error.message;
    const text = [detail, ...Object.values(extras.members ?? {}).flat()].join('\n  ');
    printError(json ? JSON.stringify({ code, detail, ...extras.members }) : text);
    process.exitCode = EXIT_CODES[status] ?? 1;
  }
}
