import type { z } from 'zod';
import { readTextFile } from '../../common/config/text-file.ts';
import { invalid, messageOf } from '../../common/errors.ts';

export function readCredentials<Value>(
  configKey: string,
  path: string,
  schema: z.ZodType<Value>,
): Value {
  let text: string;
  try {
    text = readTextFile(path);
  } catch (error) {
    throw invalid(`${configKey}: cannot read ${path}: ${messageOf(error)}`, error);
  }
  return parseCredentials(`${configKey} (${path})`, text, schema);
}

/** Its errors never quote the text, as those of `JSON.parse` do. */
export function parseCredentials<Value>(
  origin: string,
  text: string,
  schema: z.ZodType<Value>,
): Value {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw invalid(`${origin} is not valid JSON`);
  }
  const { data, error } = schema.safeParse(json);
  if (error === undefined) return data;
  throw invalid(
    `${origin} lacks ${error.issues.map(({ path }) => path.join('.') || 'an object').join(', ')}`,
  );
}
