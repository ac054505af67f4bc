// For reading other servers' JSON, whose shape cannot be relied on.

/** Undefined for what is no JSON. */
export function parseJson(text: Buffer | string | undefined): unknown {
  try {
    return JSON.parse(text?.toString() ?? '');
  } catch {
    return undefined;
  }
}

export function fieldOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null ? Reflect.get(value, name) : undefined;
}
