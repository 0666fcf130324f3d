/** A request that is turned away: 401 if the caller is unknown, 403 if it may not do this. */
export class Refusal extends Error {
  readonly statusCode: 401 | 403;

  constructor(statusCode: 401 | 403, message: string) {
    super(message);
    this.statusCode = statusCode;
  }
}
