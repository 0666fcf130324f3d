import { isMap, isScalar, LineCounter, parseDocument, type Document } from 'yaml';
import { z } from 'zod';
import { formatBytes } from '../byte-size.ts';
import { codeOf, DrydockError, invalid, messageOf } from '../errors.ts';
import { isTooDeep, MAX_CONFIG_BYTES, TOO_DEEP } from '../limits.ts';
import { mostSimilar } from '../text/most-similar.ts';
import { isMapping, type Mapping } from './mapping.ts';
import { readTextFile } from './text-file.ts';
import { describeYamlFault } from './yaml-fault.ts';

type KeyPath = readonly PropertyKey[];

// ScyllaDB Manager's sample files show a key that its own parser refuses.
const MISPRINTS = new Map([['tls_mode', 'tls_version']]);

interface Layer {
  path: string;
  document: Document;
  lines: LineCounter;
  values: Mapping;
}

/**
 * Applies YAML files in order over the schema's defaults. Mappings merge deeply; other values
 * replace earlier ones. Missing files and directories are skipped, and `files` names the rest.
 * Each entry of `paths` may hold several, separated by commas.
 */
export function loadConfigFiles<Schema extends z.ZodType>(
  paths: readonly string[],
  schema: Schema,
): { config: z.output<Schema>; files: string[] } {
  const layers = paths.flatMap((list) => list.split(',')).flatMap((p) => readLayer(p, schema));
  const result = schema.safeParse(layers.map(({ values }) => values).reduce(merge, {}));
  if (!result.success) {
    const problems = result.error.issues.flatMap((issue) => describe(issue, layers, schema));
    throw invalid(problems.join('; '));
  }
  return { config: result.data, files: layers.map(({ path }) => path) };
}

function readLayer(path: string, schema: z.ZodType): Layer[] {
  const text = readIfPresent(path);
  if (text === undefined) return [];
  if (Buffer.byteLength(text) > MAX_CONFIG_BYTES) {
    throw invalid(`${path}: larger than ${formatBytes(MAX_CONFIG_BYTES)}; is it a config file?`);
  }
  const lines = new LineCounter();
  const document = parseDocument(text, { lineCounter: lines, merge: true, prettyErrors: false });
  const [fault] = document.errors;
  if (fault?.code === 'RESOURCE_EXHAUSTION') throw invalid(`${path}: ${TOO_DEEP}`);
  if (fault) throw invalid(`${path}:${describeYamlFault(fault, text, lines)}`);
  try {
    const typed: unknown = document.toJS() ?? {};
    if (!isMapping(typed)) throw invalid('expected lines of the form "key: value"');
    if (isTooDeep(typed)) throw invalid(TOO_DEEP);
    const asText: unknown = parseDocument(text, { schema: 'failsafe', merge: true }).toJS();
    return [{ path, document, lines, values: interpret(typed, asText, schema) as Mapping }];
  } catch (error) {
    throw invalid(`${path}: ${messageOf(error)}`, error);
  }
}

function readIfPresent(path: string): string | undefined {
  try {
    return readTextFile(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EISDIR'].includes(codeOf(error) ?? '')) return undefined;
    if (error instanceof DrydockError) throw error;
    throw invalid(`cannot read ${path}: ${messageOf(error)}`, error);
  }
}

/**
 * Lets the schema decide what an unquoted value is: a token of `0123` or `1e5` keeps its text,
 * `yes` is true, and a key without a value is empty text or else keeps its default.
 */
function interpret(typed: unknown, asText: unknown, schema: z.ZodType | undefined): unknown {
  if (schema === undefined) return typed;
  if (isMapping(typed)) {
    const entries = Object.entries(typed).map(([key, value]) => [
      key,
      interpret(value, isMapping(asText) ? asText[key] : undefined, childOf(schema, key)),
    ]);
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }
  if (Array.isArray(typed)) {
    return typed.map((item, index) =>
      interpret(item, Array.isArray(asText) ? asText[index] : undefined, childOf(schema, index)),
    );
  }
  const accepts = (value: unknown): boolean => schema.safeParse(value).success;
  if (typed === null) return accepts('') ? '' : undefined;
  if (typeof asText !== 'string') return typed;
  if (accepts(asText)) return asText;
  if (/^(y|yes|on)$/i.test(asText) && accepts(true)) return true;
  return /^(n|no|off)$/i.test(asText) && accepts(false) ? false : typed;
}

function merge(base: Mapping, over: Mapping): Mapping {
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(over)) {
    const earlier = merged.get(key);
    merged.set(key, isMapping(earlier) && isMapping(value) ? merge(earlier, value) : value);
  }
  return Object.fromEntries(merged);
}

/** The schema under any defaults, optionals and transforms. */
function unwrap(schema: z.ZodType): z.ZodType {
  if (schema instanceof z.ZodPipe) {
    const output = unwrap(schema.out as z.ZodType);
    return output instanceof z.ZodObject ? output : unwrap(schema.in as z.ZodType);
  }
  return 'innerType' in schema.def ? unwrap(schema.def.innerType as z.ZodType) : schema;
}

function childOf(schema: z.ZodType | undefined, key: PropertyKey): z.ZodType | undefined {
  const inner = schema && unwrap(schema);
  if (inner instanceof z.ZodArray) return inner.element as z.ZodType;
  if (inner instanceof z.ZodRecord) return inner.valueType as z.ZodType;
  if (!(inner instanceof z.ZodObject) || !Object.hasOwn(inner.shape, key)) return undefined;
  return inner.shape[String(key)] as z.ZodType;
}

function keysAt(schema: z.ZodType, path: KeyPath): string[] {
  const inner = unwrap(path.reduce<z.ZodType | undefined>(childOf, schema) ?? z.never());
  return inner instanceof z.ZodObject ? Object.keys(inner.shape) : [];
}

function describe(issue: z.core.$ZodIssue, layers: Layer[], schema: z.ZodType): string[] {
  if (issue.code !== 'unrecognized_keys') {
    const key = issue.path.length > 0 ? `${issue.path.join('.')}: ` : '';
    return [`${locate(issue.path, layers)}${key}${issue.message}`];
  }
  return issue.keys.map((key) => {
    const path = [...issue.path, key];
    const advice = adviseOn(key, issue.path, schema);
    return `${locate(path, layers)}unknown key "${path.join('.')}"${advice}`;
  });
}

function adviseOn(key: string, section: KeyPath, schema: z.ZodType): string {
  const topKeys = keysAt(schema, []);
  if (topKeys.includes(key)) return ', which belongs at the top level: remove its indentation';
  const siblings = keysAt(schema, section);
  if (siblings.length === 0) return '';
  const nearest = [...section, MISPRINTS.get(key) ?? mostSimilar(key.toLowerCase(), siblings)].join(
    '.',
  );
  const homes = topKeys.filter((top) => keysAt(schema, [top]).includes(key));
  const elsewhere = section.length === 0 ? homes.map((home) => ` or "${home}.${key}"`) : [];
  return `, did you mean "${nearest}"${elsewhere.join('')}?`;
}

/** `file:line: ` of the last layer that sets the key, or nothing if none does. */
function locate(path: KeyPath, layers: Layer[]): string {
  const keys = path.filter((key) => typeof key === 'string');
  for (const layer of layers.toReversed()) {
    const parent = layer.document.getIn(keys.slice(0, -1), true);
    const key = (isMap(parent) ? parent.items : [])
      .map((pair) => pair.key)
      .filter(isScalar)
      .find(({ value }) => String(value) === keys.at(-1));
    if (key?.range) return `${layer.path}:${layer.lines.linePos(key.range[0]).line}: `;
  }
  return keys.length > 1 ? locate(keys.slice(0, -1), layers) : '';
}
