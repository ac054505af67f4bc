import type { Command } from 'commander';
import { ALL_LIMITS } from '../callers/permissions/permissions.js';
import { SCOPES } from '../callers/permissions/schema.js';
import { list, repeated, wholeNumber } from './arguments.js';

type Options = Record<string, never>;

/** Gives a command its options together with `--json`. Each loads its code only when it runs. */
function run(
  act: (options: Options, argument: string) => Promise<unknown>,
): (this: Command) => Promise<void> {
  return async function (this: Command): Promise<void> {
    await act(this.optsWithGlobals<Options>(), this.args[0] ?? '');
  };
}

function paged(command: Command): Command {
  return command
    .option('--limit <count>', 'at most 1000 (default: 100)')
    .option('--cursor <cursor>', 'continue a list');
}

function pagedByApp(command: Command): Command {
  return paged(command).option('--app <name>', "only this application's; `default` is the default one");
}

const USERS_APP = ['--app <name>', "the user's application, if not the default one"] as const;

function forOneConnection(parent: Command, name: string, description: string): Command {
  return parent
    .command(`${name} <user>`)
    .description(description)
    .option('--provider <name>', 'default: osc')
    .option(...USERS_APP)
    .option('--workspace <id>', 'needed when the user has connected several');
}

export function addLimitOptions(command: Command, limits = ALL_LIMITS): void {
  for (const { name, input, description, help = description } of limits) {
    const flag = `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
    if (input.type === 'list') command.option(`${flag} <list>`, help, list);
    else if (input.type === 'lines') command.option(`${flag} <rule>`, help, repeated);
    else command.option(`${flag} <${input.type === 'integer' ? 'count' : 'text'}>`, help);
  }
}

function addApiKeyCommands(parent: Command): void {
  const load = (): Promise<typeof import('./api-keys.js')> => import('./api-keys.js');
  const create = parent
    .command('create <name>')
    .description('create a key and print it, once')
    .requiredOption('--scopes <list>', `of ${SCOPES.join(', ')}`, list);
  addLimitOptions(create);
  create
    .option('--expires-at <time>', 'such as 2030-01-31T12:00:00Z')
    .action(run(async (options, name) => (await load()).createKey(name, options)));
  pagedByApp(parent.command('list').description('list keys')).action(
    run(async (options) => (await load()).listKeys(options)),
  );
  parent
    .command('revoke <key>')
    .description('revoke a key by its id or name, on every replica within a second')
    .action(run(async (options, id) => (await load()).revokeKey(id, options)));
}

function addAppCommands(parent: Command): void {
  const load = (): Promise<typeof import('./apps.js')> => import('./apps.js');
  const withFields = (name: string, description: string): Command =>
    parent
      .command(`${name} <name>`)
      .description(description)
      .option('--display-name <text>', "what the broker's pages call it")
      .option('--return-origins <list>', 'where its links and sign-ins may return', list)
      .option('--account-url <url>', 'where the broker sends a browser that it does not know');
  withFields('create', 'create an application').action(
    run(async (options, name) => (await load()).createApp(name, options)),
  );
  withFields('update', 'change an application; an empty value removes one').action(
    run(async (options, name) => (await load()).updateApp(name, options)),
  );
  paged(parent.command('list').description('list the applications besides the default one')).action(
    run(async (options) => (await load()).listApps(options)),
  );
  parent
    .command('delete <name>')
    .description('delete an application that has nothing left')
    .action(run(async (options, name) => (await load()).deleteApp(name, options)));
}

function addWebhookCommands(parent: Command): void {
  const load = (): Promise<typeof import('./webhooks.js')> => import('./webhooks.js');
  pagedByApp(parent.command('list').description('list webhooks')).action(
    run(async (options) => (await load()).listWebhooks(options)),
  );
  paged(parent.command('deliveries <id>').description("list a webhook's deliveries, newest first"))
    .option('--status <status>', 'pending, delivered or failed')
    .action(run(async (options, id) => (await load()).listDeliveries(id, options)));
  parent
    .command('resend <id>')
    .description("send a webhook's failed deliveries again")
    .option('--delivery <id>', 'only this one')
    .action(run(async (options, id) => (await load()).resend(id, options)));
}

function addCallerCommands(parent: Command): void {
  pagedByApp(
    parent.command('list').description('list the entries of CALLERS_FILE, with their last use'),
  ).action(run(async (options) => (await import('./callers/list.js')).listCallers(options)));
  parent
    .command('check [file]')
    .description('say why the JWT or key in a file, or on standard input, is accepted or refused')
    .addHelpText(
      'after',
      '\nExit codes: 0 accepted; 1 refused; 2 wrong usage; 5 the issuer or the database is unavailable.',
    )
    // The parser's own refusal may quote the arguments, and `check Bearer TOKEN` is an easy mistake.
    .allowExcessArguments()
    .action(async function (this: Command): Promise<void> {
      if (this.args.length > 1) this.error('error: name one file that holds the token, or pipe the token in');
      await (await import('./callers/check.js')).checkCredential(this.args[0] ?? '', this.optsWithGlobals());
    });
}

function addConnectionCommands(program: Command): void {
  const load = (): Promise<typeof import('./connections.js')> => import('./connections.js');
  const parent = program
    .command('connections')
    .description('list, show, refresh and disconnect stored grants');
  pagedByApp(parent.command('list').description('list connections'))
    .option('--status <status>', 'active, suspended or needs_reconnect')
    .option('--failing', 'only active ones whose last refresh failed')
    .option('--provider <name>', "only this provider's")
    .option('--search <text>', 'any part of a user id or workspace, in any case')
    .action(run(async (options) => (await load()).listConnections(options)));
  forOneConnection(parent, 'show', 'show a connection and its latest events').action(
    run(async (options, user) => (await load()).showConnection(user, options)),
  );
  forOneConnection(parent, 'refresh', 'refresh now, regardless of backoff').action(
    run(async (options, user) => (await load()).refreshConnection(user, options)),
  );
  forOneConnection(parent, 'disconnect', 'delete the grant').action(
    run(async (options, user) => (await load()).disconnect(user, options)),
  );
  forOneConnection(program, 'token', "print a user's access token; this is audited")
    .option('--min-validity <seconds>', 'how long it must still live', wholeNumber(0, 1e9))
    .action(run(async (options, user) => (await load()).printToken(user, options)));
}

function addTransferCommands(program: Command): void {
  const load = (): Promise<typeof import('./transfer.js')> => import('./transfer.js');
  program
    .command('copy')
    .description('copy a stopped deployment into an empty Postgres, and check the copy')
    .option('--to <url>', 'the empty database (default: TARGET_DATABASE_URL)')
    .action(run(async (options) => (await load()).copy(options)));
  program
    .command('backup <file>')
    .description('save the database, without its keys, to a new file; safe beside running brokers')
    .action(run(async (options, file) => (await load()).backup(file, options)));
  program
    .command('restore <file>')
    .description('load a backup into an empty database, and check it')
    .action(run(async (options, file) => (await load()).restore(file, options)));
}

function addProviderCommands(parent: Command): void {
  parent
    .command('try <name>')
    .description('connect in your browser, refresh twice, revoke, and report; keeps nothing')
    .option('--param <name=value>', "a value for one of the provider's params; repeat it for more", repeated)
    .option('--scopes <list>', "ask for these in place of the provider's scopes", list)
    .option('--timeout <seconds>', 'how long to wait for your consent', wholeNumber(1, 3600), 300)
    .option('--no-revoke', 'leave the grant at the provider')
    .action(run(async (options, name) => (await import('./try.js')).tryProvider(name, options)));
  parent
    .command('reregister <name>')
    .description('register a new dynamic client for new flows; existing grants keep theirs')
    .action(run(async (options, name) => (await import('./providers.js')).reregister(name, options)));
}

export function addOperatorCommands(program: Command): void {
  const storage = (): Promise<typeof import('./storage.js')> => import('./storage.js');
  program
    .command('init')
    .description('write a .env with fresh secrets, never over an old one')
    .action(run(async (options) => (await import('./init.js')).init(options)));
  program
    .command('doctor')
    .description(
      'check settings, database, keys, providers, callers and scheduler, with a remedy for each fault',
    )
    .action(run(async (options) => (await import('./doctor.js')).doctor(options)));
  program
    .command('migrate')
    .description('bring the database up to date, as serve also does')
    .action(run(async (options) => (await storage()).migrateCommand(options)));
  program
    .command('reseal')
    .description('seal everything anew with the first of ENCRYPTION_KEYS; safe beside running brokers')
    .action(run(async (options) => (await storage()).resealCommand(options)));
  addTransferCommands(program);
  program
    .command('end-sessions')
    .description('end all browser sessions, console sessions and user keys, on every replica')
    .action(run(async (options) => (await import('./end-sessions.js')).endSessions(options)));
  program
    .command('replace-ca')
    .description("replace the forward proxy's CA and its key, on every replica")
    .action(run(async (options) => (await import('./certificate-authority.js')).replaceCa(options)));
  addAppCommands(program.command('apps').description('create, change, list and delete applications'));
  addApiKeyCommands(program.command('api-keys').description('create, list and revoke API keys'));
  addCallerCommands(
    program.command('callers').description('list the callers file, and check a JWT or a key'),
  );
  addWebhookCommands(program.command('webhooks').description('list webhooks, and send deliveries again'));
  program
    .command('user <user>')
    .description("say why a user's calls fail, and who acted for them")
    .option(...USERS_APP)
    .action(run(async (options, user) => (await import('./user.js')).showUser(user, options)));
  addConnectionCommands(program);
  pagedByApp(program.command('audit').description("list audit events, newest first, erased users' included"))
    .option('--user <id>', "only this user's, also from before they were erased")
    .option('--key <key>', "only this API key's or caller's, by its id or name")
    .option('--type <type>', 'such as token.delivered')
    .option('--since <time>', 'such as 2030-01-31 or 2030-01-31T12:00:00Z')
    .option('--until <time>', 'only events before this time')
    .action(run(async (options) => (await import('./audit.js')).listEvents(options)));
  pagedByApp(program.command('activity').description('list what was done through the proxy, newest first'))
    .option('--user <id>', "only this user's, also from before they were erased")
    .option('--key <key>', "only this API key's or caller's, by its id or name")
    .option('--since <time>', 'such as 2030-01-31 or 2030-01-31T12:00:00Z')
    .option('--until <time>', 'only what came before this')
    .option('--changes', 'leave out reads and refusals')
    .option('--all', 'every page, with a line for each row')
    .option('--follow', 'oldest first, and go on printing new rows until Ctrl-C')
    .action(run(async (options) => (await import('./activity.js')).listActivity(options)));
  addProviderCommands(program.command('providers').description('try a provider, and manage dynamic clients'));
}
