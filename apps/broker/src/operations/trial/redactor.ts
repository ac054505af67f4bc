// What keeps the report fit to publish. The steps print names and not values; this is for what a provider says.
import {
  claimsOf,
  credentialsIn,
  type Fields,
  type Params,
  type ProviderDefinition,
  quote,
} from '#providers';

const MAX_DEPTH = 6;
const MAX_PERSONAL_VALUES = 500;
const MAX_NAMES = 40;
/** A shorter secret would be found in the report's own words. */
const MIN_SECRET_LENGTH = 6;
const IMPERSONAL_FIELD = /^(token_type|scope|expires_in|iss|ok|error.*|message|msg|detail|description)$/i;
const FIELD_NAME = /^[a-z_][a-z_.-]{0,39}\d{0,2}$/i;
const ADDRESS_OR_NUMBER = /[^\s"'<(]+@[^\s"'>)]+|\b\d{6,}\b/g;

export class Redactor {
  private readonly credentials = new Set<string>();
  private readonly personal = new Set<string>();
  private readonly params = new Map<string, string>();

  add(...values: (string | undefined)[]): void {
    for (const value of values) if (value) this.credentials.add(value);
  }

  /** A param's value, such as a subdomain, names the operator's account. */
  addAccount({ clientSecret, params: rules }: ProviderDefinition, params: Params): void {
    this.add(clientSecret);
    for (const [name, value] of Object.entries(params)) {
      if (value !== rules[name]?.default) this.params.set(value, `{${name}}`);
    }
  }

  /** Any value of a reply, or of a JWT in it, may name the user. */
  learn(fields: Fields): void {
    const credentials = credentialsIn(fields);
    this.add(...credentials);
    this.addPersonal([fields, ...credentials.map(claimsOf)], 0);
  }

  /** A provider's own words. */
  quote(words: string): string {
    return quote(
      words.replace(ADDRESS_OR_NUMBER, '[redacted]'),
      [...this.credentials, ...this.personal],
      500,
    );
  }

  /** The names of an object's fields, without any that looks like a value. */
  namesIn(fields: object): string[] {
    return Object.keys(fields)
      .filter((name) => FIELD_NAME.test(name) && !this.personal.has(name))
      .slice(0, MAX_NAMES);
  }

  /** The last pass over every line of the report. */
  scrub(line: string): string {
    let text = line;
    for (const secret of this.credentials) {
      if (secret.length >= MIN_SECRET_LENGTH) text = text.replaceAll(secret, '[redacted]');
    }
    // Of all that a param may hold, only the dot is special in a pattern.
    for (const [value, name] of this.params) {
      text = text.replace(new RegExp(`\\b${value.replaceAll('.', '\\.')}\\b`, 'gi'), name);
    }
    return text;
  }

  private addPersonal(value: unknown, depth: number): void {
    if (depth > MAX_DEPTH || this.personal.size >= MAX_PERSONAL_VALUES) return;
    if (typeof value === 'string' || typeof value === 'number') {
      if (String(value).length > 2) this.personal.add(String(value));
    } else if (typeof value === 'object' && value !== null) {
      for (const [name, inner] of Object.entries(value)) {
        if (!IMPERSONAL_FIELD.test(name)) this.addPersonal(inner, depth + 1);
      }
    }
  }
}
