import type { z } from 'zod';

/** A request the sandbox turns down on purpose. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    description: string,
  ) {
    super(description);
    this.name = 'Refusal';
  }

  /** OAuth clients read `error_description`; OSC's SDK reads `message`. */
  get body(): Record<string, string> {
    return { error: this.code, error_description: this.message, message: this.message };
  }
}

export function parseOrRefuse<T>(schema: z.ZodType<T>, input: unknown, code = 'invalid_request'): T {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) =>
    path.length > 0 ? `${path.join('.')}: ${message}` : message,
  );
  throw new Refusal(400, code, problems.join('; '));
}
