import { unavailable } from '../../common/errors.ts';
import { AccessRefused } from './store-errors.ts';

/** What a location has let this agent do. To be refused that later is an outage, not a mistake. */
export class GrantedAccess {
  readonly #verbs = new Set<string>();

  note(verb: string): void {
    this.#verbs.add(firstWord(verb));
  }

  /** The error, of the kind that tells a task whether to try again. */
  judge(verb: string, error: unknown): unknown {
    const mayPass = error instanceof AccessRefused && this.#verbs.has(firstWord(verb));
    return mayPass ? unavailable(error.message, error) : error;
  }
}

// The rest may name an object.
function firstWord(verb: string): string {
  return verb.replace(/ .*/s, '');
}
