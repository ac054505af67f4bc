import { type Command, InvalidArgumentError } from 'commander';

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** A refusal starts its sentences with the API's names for fields. This puts what the operator typed in their place. */
export function inTermsOf(command: Command, refusal: string): string {
  const typed = new Map([
    ...command.options.map((option) => [option.attributeName(), option.long] as const),
    ...command.registeredArguments.map(
      (argument) => [argument.name().replace(/^user$/, 'userId'), `<${argument.name()}>`] as const,
    ),
  ]);
  if (typed.has('user')) typed.set('userId', '--user').set('apiKey', '--key');
  return refusal.replace(/(?<=^|\. )\w+/g, (field) => typed.get(field) ?? field);
}

/** Comma-separated, repeated, or both. */
export function list(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/[\s,]+/).filter(Boolean)];
}

/** For values that may hold spaces and commas themselves. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}
