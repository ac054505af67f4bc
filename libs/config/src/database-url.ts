import { SetupError } from './setup-error.js';

const CREDENTIALS = /^(postgres(?:ql)?:\/\/[^:/]*:)(.*)(@[^@]*)$/;

/** False when an `@` that should end the password has landed in the path, the query or the fragment. */
function readsAsWritten(url: URL | null): url is URL {
  if (!url || url.hash || url.pathname.includes('@')) return false;
  return !url.search.includes('@') || url.pathname.length > 1;
}

function decodedOrLiteral(password: string): string {
  try {
    return decodeURIComponent(password);
  } catch {
    return password;
  }
}

/** Accepts a password whose `@`, `#`, `/`, `?` or `%` was left unescaped. */
export function databaseUrl(text: string): string {
  if (!/^postgres(ql)?:\/\//.test(text)) throw new SetupError('must start with postgresql://.');
  const asWritten = URL.parse(text);
  if (readsAsWritten(asWritten)) {
    asWritten.password = encodeURIComponent(decodedOrLiteral(asWritten.password));
    return asWritten.href;
  }
  const repaired = URL.parse(
    text.replace(
      CREDENTIALS,
      (_, start: string, password: string, end: string) =>
        start + encodeURIComponent(decodedOrLiteral(password)) + end,
    ),
  );
  if (readsAsWritten(repaired)) return repaired.href;
  throw new SetupError(
    'must look like postgresql://user:password@host:5432/database, with @ # / ? in the password percent-encoded.',
  );
}
