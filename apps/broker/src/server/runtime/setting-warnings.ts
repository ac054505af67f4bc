import { isLoopback, isQuoted, type Settings, SetupError, Variables } from '#config';
import type { Runtime } from './runtime.js';

/** Settings that are valid, and probably not what was meant. */
export function settingWarnings({
  settings,
  definitions,
}: Pick<Runtime, 'settings' | 'definitions'>): string[] {
  const quoted = [
    ...(isQuoted(settings.adminKey) ? ['ADMIN_KEY'] : []),
    ...definitions
      .filter(({ clientSecret = '' }) => isQuoted(clientSecret))
      .map(({ name }) => `The client secret of ${name}`),
  ];
  const warnings = quoted.map(
    (name) => `${name} has quotes around it, which count as part of it: remove them unless that is meant.`,
  );
  const variables = new Variables(settings.environment);
  const hosted = !variables.text('PUBLIC_URL') && !isLoopback(new URL(settings.publicUrl).hostname);
  if (hosted && !variables.text('HOST') && isLoopback(settings.host)) {
    warnings.push(
      'APP_URL names a public address, but only this machine can connect: set HOST=0.0.0.0 if the platform routes to it.',
    );
  }
  return [...settings.warnings.all(settings.environment), ...warnings];
}

/** Only the database can tell whether quotes belong to its password, so they are named once it has refused. */
export function namingQuotedPassword(error: unknown, { environment }: Settings): unknown {
  if (!(error instanceof SetupError && error.message.includes('DATABASE_PASSWORD'))) return error;
  if (!isQuoted(new Variables(environment).password('DATABASE_PASSWORD', String) ?? '')) return error;
  const [cause] = error.message.split(': ');
  return new SetupError(`${cause}: remove the quotes around DATABASE_PASSWORD, which count as part of it.`);
}
