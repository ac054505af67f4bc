import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { SetupError, VERSION } from '#config';

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

const PORT = wholeNumber(1, 65535);
const SECONDS = wholeNumber(1, 365 * 86_400);

// Each command is imported when it runs, so that `--help` is instant and `serve` carries no demo.
function createProgram(): Command {
  const program = new Command('osc-broker')
    .description("Keeps users' OSC grants fresh and gives your services a valid token.")
    .version(VERSION)
    .showHelpAfterError('Add --help for the usage.')
    .exitOverride();

  program
    .command('serve')
    .description('migrate the database if needed, and serve')
    .action(async () => (await import('./serve.js')).serve());

  program
    .command('demo')
    .description('run a throwaway broker against the sandbox')
    .option('--once', 'walk through the whole flow, print each step, and exit')
    .option('--port <port>', "the broker's port (default: 3000, or any free one)", PORT)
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
    .action(async (options: { port: number; host: string }) =>
      (await import('./sandbox.js')).sandbox(options),
    );

  program
    .command('reseal')
    .description('seal everything anew with the first of ENCRYPTION_KEYS; safe beside running brokers')
    .action(async () => (await import('./reseal.js')).resealCommand());

  return program;
}

export async function runProgram(argv: string[]): Promise<void> {
  try {
    await createProgram().parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
    } else if (error instanceof SetupError) {
      console.error(error.message);
      process.exitCode = 1;
    } else {
      throw error;
    }
  }
}
