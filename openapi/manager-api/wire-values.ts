import { z } from 'zod';
import { normalizeUuid } from '../../common/text/uuid.ts';

/** An RFC 3339 time in a reply. */
export const timeText = z.string().meta({ format: 'date-time' });

export const labels = z.record(z.string(), z.string());

/** A UUID in a request, in any spelling. */
export const uuidText = z
  .string()
  .refine((text) => normalizeUuid(text) !== undefined, 'expected a UUID')
  .overwrite((text) => normalizeUuid(text) ?? text);

/** A query parameter. Clients send `name=` for one that is unset. */
export function queryValue<Schema extends z.ZodType>(
  schema: Schema,
): z.ZodType<z.output<Schema> | undefined> {
  return z.preprocess((value) => (value === '' ? undefined : value), schema.optional());
}

export const queryBoolean = queryValue(
  z.stringbool({ truthy: ['1', 't', 'true'], falsy: ['0', 'f', 'false'] }),
).meta({ type: 'boolean' });

/** A comma-separated list, which may also be given as a repeated parameter. */
export const queryList = z
  .union([z.string(), z.array(z.string())])
  .optional()
  .transform((value) => [value ?? []].flat().flatMap((text) => text.split(',').filter(Boolean)));

/** A JSON object in a request, read as Go reads it: keys match in any case, and null is absent. */
export function requestObject<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>, z.input<z.ZodObject<Shape>>> {
  return z.preprocess(withPlainKeys, z.object(shape)) as never;
}

/** An object's keys in lower case, without those that are null. Other values pass unchanged. */
export function withPlainKeys(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(
    Object.entries(value)
      .filter(([, field]) => field !== null)
      .map(([key, field]) => [key.toLowerCase(), field]),
  );
}

export const apiError = z
  .object({
    message: z.string(),
    details: z.string(),
    trace_id: z.string().describe('Also on the log lines of this request.'),
  })
  .meta({ id: 'Error' });
export type ApiError = z.output<typeof apiError>;

/** The replies of an action, and of a creation. Go clients take any other 2xx for a failure. */
export const done = { 200: z.undefined().describe('Done. The body is empty.') };
export const created = {
  201: z.undefined().describe('Created. The body is empty, and `Location` ends in the new ID.'),
};

export const versionReply = z.object({ version: z.string() });

/** For a list that a reply leaves out when it is empty. */
export function orAbsent<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}

/** Go writes an empty list as `null`. */
export function orNull<Item>(items: Item[]): Item[] | null {
  return orAbsent(items) ?? null;
}
