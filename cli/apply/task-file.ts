import { isMap, isSeq, LineCounter, type Node, parseDocument } from 'yaml';
import { isMapping, type Mapping } from '../../common/config/mapping.ts';
import { describeYamlFault } from '../../common/config/yaml-fault.ts';
import { invalid, messageOf } from '../../common/errors.ts';
import { newDraft } from '../api/task-draft.ts';
import { warnOfEmptySelection } from '../flags/common-flags.ts';
import type { Flag, Flags } from '../flags/flag.ts';
import { closestTo } from '../flags/suggest.ts';
import { readUserFile } from '../flags/user-file.ts';
import { scheduleFlags } from '../tasks/schedule-flags.ts';
import { applyFlags, type TaskTypeSpec } from '../tasks/task-type.ts';
import type { WantedTask } from './plan.ts';

type KeyPath = readonly (string | number)[];
/** Makes an error that names the file and the line of the key at this path. */
type Refusal = (path: KeyPath, message: string) => Error;

const { label, ...otherScheduleFlags } = scheduleFlags;

/** Reads the tasks of an apply file. `lists` names its top-level keys and the type under each. */
export async function readTaskFile(
  path: string,
  lists: Readonly<Record<string, TaskTypeSpec>>,
): Promise<WantedTask[]> {
  const { content, refuse } = parseFile(path);
  const listNames = Object.keys(lists);
  // An empty or cut-off file must not read as "no tasks", which --prune would act on.
  if (!isMapping(content)) throw refuse([], `expected the lists ${listNames.join(' or ')}`);

  const tasks: WantedTask[] = [];
  for (const [listName, entries] of Object.entries(content)) {
    const spec = Object.hasOwn(lists, listName) ? lists[listName] : undefined;
    if (!spec) throw refuse([listName], await unknownKey(listName, listNames));
    if (!Array.isArray(entries))
      throw refuse([listName], `${listName} must be a list; [] is an empty one`);
    for (const [index, entry] of entries.entries()) {
      const refuseHere: Refusal = (keys, message) => refuse([listName, index, ...keys], message);
      const task = await readEntry(spec, entry, refuseHere);
      if (tasks.some(({ type, draft }) => type === task.type && draft.name === task.draft.name)) {
        throw refuseHere(['name'], `there are two ${listName} named ${task.draft.name}`);
      }
      tasks.push(task);
    }
  }
  return tasks;
}

// Every value stays text, to be read by the parser of the flag that its key stands for.
function parseFile(path: string): { content: unknown; refuse: Refusal } {
  const lineCounter = new LineCounter();
  const options = { lineCounter, schema: 'failsafe', merge: true, prettyErrors: false };
  const text = readUserFile(path);
  const document = parseDocument(text, options);
  const at = (offset: number, message: string): Error =>
    invalid(`${path}:${lineCounter.linePos(offset).line}: ${message}`);

  const [fault] = [...document.errors, ...document.warnings];
  if (fault) throw invalid(`${path}:${describeYamlFault(fault, text, lineCounter)}`);
  try {
    const refuse: Refusal = (keys, message) => at(offsetOf(document.contents, keys), message);
    return { content: document.toJS(), refuse };
  } catch (error) {
    throw invalid(`${path}: ${messageOf(error)}`, error);
  }
}

/** Where the key at this path stands, or else the nearest thing that holds it. */
function offsetOf(node: unknown, [key, ...deeper]: KeyPath): number {
  const here = (node as Node | null)?.range?.[0] ?? 0;
  if (isSeq(node) && typeof key === 'number') return offsetOf(node.items[key], deeper);
  const pair = isMap(node) ? node.items.find((item) => String(item.key) === key) : undefined;
  if (!pair) return here;
  return deeper.length > 0 ? offsetOf(pair.value, deeper) : offsetOf(pair.key, []);
}

async function readEntry(spec: TaskTypeSpec, entry: unknown, refuse: Refusal): Promise<WantedTask> {
  if (!isMapping(entry)) throw refuse([], 'expected an entry of the form "key: value"');
  const known: Flags = { ...spec.properties, ...otherScheduleFlags, labels: label };
  const flags: Mapping = {};
  const zone = Object.entries(entry).find(([key]) => squash(key) === 'timezone')?.[1];
  for (const [key, value] of Object.entries(entry)) {
    const [name, flag] = Object.entries(known).find(([each]) => squash(each) === squash(key)) ?? [];
    if (!name || !flag)
      throw refuse([key], await unknownKey(key, Object.keys(known).map(camelCase)));
    if (name in flags) throw refuse([key], `${key} is given twice`);
    try {
      flags[name] = await readValue(flag, value, typeof zone === 'string' ? zone : 'UTC');
    } catch (error) {
      throw refuse([key], `${key}: ${messageOf(error)}`);
    }
  }
  if (!flags.name) throw refuse([], 'the entry needs a name, by which its task is found again');
  warnOfEmptySelection(flags);
  // The zone is fixed, so that a file means the same on every machine.
  const draft = applyFlags(spec, newDraft('UTC'), { ...flags, label: flags.labels as never });
  const start = Object.entries(entry).find(([key]) => squash(key) === 'startdate')?.[1];
  return {
    type: spec.type,
    draft,
    hasFixedStart: typeof start === 'string' && /^\d{4}-/.test(start),
  };
}

async function readValue(flag: Flag, value: unknown, zone: string): Promise<unknown> {
  if (value === '') throw invalid('the value is missing');
  if (typeof value === 'string') return flag.parse(value, undefined, zone);
  const isText = (item: unknown): item is string => typeof item === 'string';
  if (flag === label && isMapping(value) && Object.values(value).every(isText)) {
    return new Map(Object.entries(value));
  }
  if (
    flag !== label &&
    flag.placeholder === 'list' &&
    Array.isArray(value) &&
    value.every(isText)
  ) {
    return value;
  }
  if (flag === label) throw invalid('expected lines of the form "key: value"');
  throw invalid(flag.placeholder === 'list' ? 'expected a list of values' : 'expected one value');
}

async function unknownKey(key: string, known: readonly string[]): Promise<string> {
  return `unknown key "${key}", did you mean "${await closestTo(key, known)}"?`;
}

/** One spelling for `rateLimit`, `rate_limit` and `rate-limit`. */
function squash(key: string): string {
  return key.replace(/[-_]/g, '').toLowerCase();
}

function camelCase(name: string): string {
  return name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
}
