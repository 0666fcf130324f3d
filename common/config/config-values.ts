import { z } from 'zod';
import { messageOf } from '../errors.ts';
import { parseHostPort } from '../network/address.ts';
import { parseDuration } from '../time/duration.ts';

/** Makes one of our parsers a zod transform, so that its message is reported with the field. */
export function parsedBy<Input, Output>(
  parse: (input: Input) => Output,
): (input: Input, context: z.RefinementCtx) => Output {
  return (input, context) => {
    try {
      return parse(input);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
      return z.NEVER;
    }
  };
}

/** Text, where YAML may have read an unquoted value as a number or a boolean. */
export const textValue = z.union([z.string(), z.number(), z.boolean()]).transform(String);

/** `30s` or a bare `0`, as milliseconds. */
export const durationValue = textValue.transform(parsedBy(parseDuration));

/** `host:port` to listen on. Empty text turns the listener off. */
export const listenValue = textValue.transform(
  parsedBy((text: string) => (text === '' ? undefined : parseHostPort(text))),
);

/** Keys of ScyllaDB Manager's files that mean nothing here, separated by white space. */
export function withoutEffect(keys: string): Record<never, never> {
  return Object.fromEntries(
    keys
      .trim()
      .split(/\s+/)
      .map((key) => [key, z.unknown().optional()]),
  );
}
