export type FailureKind =
  /** The provider says that the grant is gone. */
  | 'dead'
  | 'suspended'
  /** The broker's own client was refused: the operator's problem, not the user's. */
  | 'client'
  /** No usable answer: a timeout, 5xx, 429, HTML. */
  | 'temporary'
  /** A refusal, in OAuth's shape or another, that says nothing about the grant. */
  | 'refused';

/** Safe to log, store and show: never holds a token. */
export interface Failure {
  kind: FailureKind;
  code: string;
  detail: string;
  retryAfterMs?: number;
  /** The provider may have acted on the request, though no answer arrived. */
  unanswered?: boolean;
}

/** RFC 6749 §5.2 keeps 401 for a client that failed to authenticate, whatever the body says. */
export function blamesClient({ kind, code }: Failure): boolean {
  return kind === 'client' || (kind === 'refused' && code === 'http_401');
}

export function withAdvice(failure: Failure, advice: string): Failure {
  return { ...failure, detail: `${failure.detail.replace(/\.?$/, '.')} ${advice}` };
}

export class ProviderError extends Error {
  constructor(readonly failure: Failure) {
    super(failure.detail);
  }
}

/** For a caller that goes on when the provider fails. Any other error is thrown. */
export async function orProviderError<Result>(work: Promise<Result>): Promise<Result | ProviderError> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof ProviderError) return error;
    throw error;
  }
}
