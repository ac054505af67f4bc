const REDACTED = '[redacted]';
/** A shorter one would be found in the protocol's own words. */
const MIN_TOKEN_LENGTH = 8;

/** Servers repeat a key that they refuse, and some have a tool that shows the request. */
export function withoutToken<Message>(message: Message, token = ''): Message {
  if (token.length < MIN_TOKEN_LENGTH) return message;
  const json = JSON.stringify(message);
  if (!json.includes(JSON.stringify(token).slice(1, -1))) return message;
  const redacted = (text: string): string => text.replaceAll(token, REDACTED);
  return JSON.parse(json, (_name, value: unknown) => {
    if (typeof value === 'string') return redacted(value);
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([name, each]) => [redacted(name), each]));
  }) as Message;
}
