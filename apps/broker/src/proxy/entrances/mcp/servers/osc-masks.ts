// Keeps an instance's passwords from the model.
import type { Service } from './osc-api.js';

export const MASKED = '[masked]';

const SECRET_REFERENCE = /^\{\{secrets\.[^{}]+\}\}$/;
/** An option such as RedisUrl is not marked sensitive, and holds another instance's password. */
const PASSWORD_IN_URL = /(:\/\/[^\s:/@]{0,256}:)(?!\{\{secrets\.)[^\s/]{1,1024}@/g;
/** Shorter ones would be found in any text. */
const MIN_SECRET_LENGTH = 4;

type Options = Record<string, unknown>;

function isSecret({ options }: Service, [name, value]: [string, unknown]): boolean {
  const marked = options.some(
    (option) => option.sensitive && option.name.toLowerCase() === name.toLowerCase(),
  );
  return (
    marked && value !== '' && value !== null && !(typeof value === 'string' && SECRET_REFERENCE.test(value))
  );
}

/** For a log or an error, which may repeat the instance's options. */
export function maskedText(text: string, service: Service, options: Options): string {
  const secrets = Object.entries(options)
    .filter((entry) => isSecret(service, entry))
    .map(([, value]) => String(value))
    .filter((secret) => secret.length >= MIN_SECRET_LENGTH)
    .sort((one, other) => other.length - one.length);
  return secrets
    .reduce((rest, secret) => rest.replaceAll(secret, MASKED), text)
    .replace(PASSWORD_IN_URL, `$1${MASKED}@`);
}

export function maskedOptions(service: Service, options: Options): Options {
  const masked = Object.entries(options).map(([name, value]) => {
    if (isSecret(service, [name, value])) return [name, MASKED];
    return [name, typeof value === 'string' ? maskedText(value, service, options) : value];
  });
  return Object.fromEntries(masked) as Options;
}
