/**
 * What went wrong, in terms that decide the HTTP status and whether trying again can help.
 * - `invalid`: the request is wrong and will stay wrong.
 * - `not_found`: the named thing does not exist.
 * - `conflict`: the request is fine, but the present state forbids it.
 * - `unavailable`: a node, agent or bucket did not answer; it may pass.
 * - `failed`: anything else.
 */
export const ERROR_KINDS = ['invalid', 'not_found', 'conflict', 'unavailable', 'failed'] as const;
export type ErrorKind = (typeof ERROR_KINDS)[number];

/** An error whose message is fit to show to an operator. */
export class DrydockError extends Error {
  readonly kind: ErrorKind;

  constructor(kind: ErrorKind, message: string, cause?: unknown) {
    super(message, { cause });
    this.kind = kind;
  }
}

type ErrorFactory = (message: string, cause?: unknown) => DrydockError;

export const invalid: ErrorFactory = (message, cause) =>
  new DrydockError('invalid', message, cause);
export const notFound: ErrorFactory = (message, cause) =>
  new DrydockError('not_found', message, cause);
export const conflict: ErrorFactory = (message, cause) =>
  new DrydockError('conflict', message, cause);
export const unavailable: ErrorFactory = (message, cause) =>
  new DrydockError('unavailable', message, cause);
export const failed: ErrorFactory = (message, cause) => new DrydockError('failed', message, cause);

export function kindOf(error: unknown): ErrorKind {
  return error instanceof DrydockError ? error.kind : 'failed';
}

export function messageOf(error: unknown): string {
  // A connection to a name with several addresses fails with an AggregateError that has no text.
  if (error instanceof AggregateError && error.message === '') {
    return error.errors.map(messageOf).join('; ');
  }
  return error instanceof Error ? error.message : String(error);
}

/** The system error code, such as `ENOENT`, if there is one. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string'
    ? error.code
    : undefined;
}

/** Puts what was being done in front of the message, and keeps the kind. */
export function inContext(context: string, error: unknown): DrydockError {
  return new DrydockError(kindOf(error), `${context}: ${messageOf(error)}`, error);
}

/** One error for several. It keeps their kind if they all share one. */
export function combineErrors(errors: readonly unknown[]): DrydockError {
  const [kind = 'failed', ...otherKinds] = new Set(errors.map(kindOf));
  const message = [...new Set(errors.map(messageOf))].join('; ');
  return new DrydockError(otherKinds.length > 0 ? 'failed' : kind, message, errors[0]);
}

const HTTP_STATUS: Record<ErrorKind, number> = {
  invalid: 400,
  not_found: 404,
  conflict: 409,
  unavailable: 500,
  failed: 500,
};

export function httpStatusOf(error: unknown): number {
  return HTTP_STATUS[kindOf(error)];
}

/** Runs `work`, with `context` in front of any error that it throws. */
export function withContext<Value>(context: string, work: () => Value): Value {
  try {
    return work();
  } catch (error) {
    throw inContext(context, error);
  }
}

/** Whether a file system's error says that there is nothing at the path. */
export function isAbsent(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
}
