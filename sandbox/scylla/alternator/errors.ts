export class AlternatorError extends Error {
  constructor(
    readonly type: string,
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

export const validation = (message: string): AlternatorError =>
  new AlternatorError('ValidationException', message);

export const notFound = (what: string): AlternatorError =>
  new AlternatorError('ResourceNotFoundException', `Requested resource not found: ${what}`);
