import { DrydockError, kindOf, messageOf } from '../../common/errors.ts';
import { CqlRefusal } from '../cluster/cql-session.ts';

const SHORTEST_FRAGMENT = 5;

/**
 * The error of a statement that held this hash, fit to be shown and logged. A node may quote any
 * part of a statement, and the driver's error, which is the cause, has all of it.
 */
export function withoutHash(error: unknown, hash: string): DrydockError {
  const message = messageOf(error).replace(/[^\s']+/g, (word) =>
    sharesFragment(word, hash) ? '***' : word,
  );
  return error instanceof CqlRefusal
    ? new CqlRefusal(error.reason, message, undefined)
    : new DrydockError(kindOf(error), message);
}

function sharesFragment(word: string, hash: string): boolean {
  for (let at = 0; at + SHORTEST_FRAGMENT <= word.length; at++)
    if (hash.includes(word.slice(at, at + SHORTEST_FRAGMENT))) return true;
  return false;
}
