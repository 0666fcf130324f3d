import type { z } from 'zod';
import { invalid } from '../../common/errors.ts';

/** Reads what a user sent. Throws `invalid`, naming each field that is wrong. */
export function parseInput<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => {
    const reason = message.replace(/^Invalid (input|option): /, '');
    return path.length > 0 ? `${path.join('.')}: ${reason}` : reason;
  });
  throw invalid(problems.join('; '));
}
