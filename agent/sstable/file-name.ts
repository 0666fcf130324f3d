/** A component file of an SSTable, such as `me-17-big-Data.db`. */
export interface SSTableName {
  /** The name without the component, `me-17-big`: equal for all files of one SSTable. */
  base: string;
  /** The format version: `me`, `nb`, … */
  version: string;
  generation: string;
  /** Integer generations are reused for other data; UUID ones never are. */
  hasUuidGeneration: boolean;
  /** `Data.db`, `Digest.crc32`, … */
  component: string;
}

const COMPONENT = String.raw`(?<component>[A-Za-z]\w*\.(?:db|txt|crc32|adler32|sha1))`;
const UUID_GENERATION = '[0-9a-z]{4}_[0-9a-z]{4}_[0-9a-z]{18}';
const CURRENT = new RegExp(
  String.raw`^(?<base>(?<version>[a-z]{2})-(?<generation>\d+|${UUID_GENERATION})-(?:big|bti))-${COMPONENT}$`,
);
const LEGACY = new RegExp(
  String.raw`^(?<base>\w+-[\w.-]+-(?<version>ka)-(?<generation>\d+))-${COMPONENT}$`,
);

/** Undefined for anything else: manifests, temporary files, index files, paths. */
export function parseSSTableName(fileName: string): SSTableName | undefined {
  const { base, version, generation, component } =
    (CURRENT.exec(fileName) ?? LEGACY.exec(fileName))?.groups ?? {};
  if (!base || !version || !generation || !component) return undefined;
  return { base, version, generation, hasUuidGeneration: generation.includes('_'), component };
}

const DAYS_FROM_1582_TO_1970 = 141_427;

/** When a file's UUID generation was made. It spells days, seconds and tenths of microseconds in base 36. */
export function generationTime(fileName: string): number | undefined {
  const parts = /-([0-9a-z]{4})_([0-9a-z]{4})_([0-9a-z]{5})[0-9a-z]{13}-/.exec(fileName);
  if (!parts) return undefined;
  const [days = 0, seconds = 0, ticks = 0] = parts.slice(1).map((digits) => parseInt(digits, 36));
  return ((days - DAYS_FROM_1582_TO_1970) * 86_400 + seconds) * 1000 + Math.floor(ticks / 10_000);
}
