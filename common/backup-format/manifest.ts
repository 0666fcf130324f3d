import { z } from 'zod';
import { isToken } from '../tables/token.ts';
import { gzipPieces, parseGzippedJson } from './gzip-json.ts';
import { PLAIN_NAME } from './plain-name.ts';

export const checksumShape = z.object({ size: z.number(), crc32: z.number() });
/** A file's length and its CRC-32 (zlib). */
export type Checksum = z.output<typeof checksumShape>;

export function sameChecksum(a: Checksum, b: Checksum): boolean {
  return a.size === b.size && a.crc32 === b.crc32;
}

/** Completes "the file …" if a listing shows that it is not the one that was recorded. */
export function sizeProblem(
  storedSize: number | undefined,
  recorded: { size: number } | undefined,
): string | undefined {
  if (storedSize === undefined) return 'is missing';
  if (!recorded || recorded.size === storedSize) return undefined;
  return `has ${storedSize} bytes, expected ${recorded.size}`;
}

/** ScyllaDB Manager writes an empty list as `null`, or leaves it out. */
function orEmpty<Item>(list: z.ZodType<Item[]>): z.ZodType<Item[]> {
  return list.nullish().transform((items) => items ?? []);
}

/** A node has up to hundreds of thousands of files, and `z.array` takes three times as long. */
function longListOf<Item>(
  isItem: (item: unknown) => item is Item,
  problem: string,
): z.ZodType<Item[]> {
  return z.custom<Item[]>(Array.isArray, 'not a list').superRefine((items, context) => {
    const position = items.findIndex((item) => !isItem(item));
    if (position >= 0) context.addIssue({ code: 'custom', message: problem, path: [position] });
  });
}

const NOT_PLAIN = 'not a plain file name';
const isPlainName = (name: unknown): name is string =>
  typeof name === 'string' && PLAIN_NAME.test(name);
const segment = z.string().regex(PLAIN_NAME, NOT_PLAIN);
const numbers = longListOf((item): item is number => Number.isFinite(item), 'not a number');

const tableShape = z
  .object({
    keyspace: segment,
    table: segment,
    replication_type: z.string().optional(),
    /** The table's ID as 32 hex digits. */
    version: segment,
    files: orEmpty(longListOf(isPlainName, NOT_PLAIN)),
    size: z.number().default(0),
    scylla_manifests: orEmpty(z.array(segment)),
    /** In the order of `files`. A temporary manifest has no `crc32` yet. */
    drydock: z.object({ sizes: numbers, crc32: numbers.optional() }).optional(),
  })
  .refine(
    ({ files, drydock }) =>
      [drydock?.sizes, drydock?.crc32].every((list) => !list || list.length === files.length),
    'the checksums do not match the list of files',
  );
export type ManifestTable = z.output<typeof tableShape>;

const nodeShape = z.object({ node_id: z.string(), dc: z.string(), ip: z.string() });

/** What every manifest of a backup says about the backup as a whole. */
export const backupRecordShape = z.object({
  format: z.number(),
  /** The database that was backed up, which decides what its SSTables must have. */
  engine: z.string(),
  /** Every node that took part, with its location as `provider:bucket[/prefix]`. */
  nodes: z.array(
    nodeShape.extend({
      location: z.string(),
      /** As RFC 3339, by the node's own clock. */
      snapshot_began: z.string().optional(),
      snapshot_ended: z.string().optional(),
    }),
  ),
  /** Nodes of the chosen datacenters that were down. */
  down_nodes: z.array(nodeShape),
  /** Tables that were asked for, and whose data no snapshot can hold. */
  left_out: z
    .array(z.object({ keyspace: z.string(), table: z.string(), reason: z.string() }))
    .optional(),
  /** When it was taken, as RFC 3339. Its tag may be later, since tags only rise. */
  taken_at: z.string().optional(),
  /** Keyspaces of which so many replicas were down that writes at a quorum may be missing. */
  without_quorum: z.array(z.string()).optional(),
  /** Tables that a restore had begun on and not finished. */
  restoring: z.array(z.object({ keyspace: z.string(), table: z.string() })).optional(),
  /** Tables whose tombstone collection was off, as a restore that the server has forgotten leaves it. */
  tombstones_off: z.array(z.object({ keyspace: z.string(), table: z.string() })).optional(),
  /** If nodes took no part: the share of each ring that each set of datacenters has in the backup. */
  spread: z
    .array(
      z.object({
        keyspace: z.string(),
        /** Set for tablets, where each table has a ring of its own. */
        table: z.string().optional(),
        parts: z.array(z.object({ dcs: z.array(z.string()), share: z.number() })),
      }),
    )
    .optional(),
  /** Set if a restore took it before it truncated these tables. Its task is that restore. */
  safety: z.boolean().optional(),
  /** Set if its task missed a slot: when the task's previous backup was taken, as RFC 3339. */
  gap_since: z.string().optional(),
  /** The file of row samples, which every location holds. A backup is whole without it. */
  samples: checksumShape.optional(),
  /** The same for the file of roles, permissions and service levels. */
  roles: checksumShape.optional(),
  /** The schema files, which every location holds. */
  schema_files: z.array(checksumShape.extend({ path: z.string() })),
});
export type BackupRecord = z.output<typeof backupRecordShape>;
export type LeftOutTable = NonNullable<BackupRecord['left_out']>[number];
export const BACKUP_RECORD_FORMAT = 1;

// In the order in which ScyllaDB Manager writes the keys. Its older releases lack most of them.
const manifestShape = z.object({
  version: z.string().optional(),
  scylla_version: z.string().optional(),
  cluster_name: z.string().optional(),
  ip: z.string().optional(),
  size: z.number().optional(),
  tokens: orEmpty(z.array(z.string().refine(isToken, 'not a 64-bit token').transform(BigInt))),
  schema: z.string().optional(),
  rack: z.string().optional(),
  shard_count: z.number().optional(),
  cpu_count: z.number().optional(),
  storage_size: z.number().optional(),
  instance_details: z
    .object({ cloud_provider: z.string().optional(), instance_type: z.string().optional() })
    .nullish(),
  dc: z.string().optional(),
  cluster_id: z.string().optional(),
  node_id: z.string().optional(),
  task_id: z.string().optional(),
  snapshot_tag: z.string().optional(),
  index: z
    .array(tableShape)
    .nullable()
    .transform((tables) => tables ?? []),
  /** Absent from ScyllaDB Manager's backups. */
  drydock: backupRecordShape.optional(),
});

/** One node's part of a backup. Trust its key, not these copies, for cluster, node, task and tag. */
export type Manifest = z.output<typeof manifestShape>;

// Tokens are bare 64-bit numbers, which JSON.parse and JSON.stringify would round. They cross both
// in quotes. Inside a JSON string every quote is escaped, so this can only match a key.
const TOKEN_LIST = /"tokens"\s*:\s*\[[^[\]]*\]/g;

const EMPTY_INDEX = '"index":[]';

export interface DecodeOptions {
  /** The tables' lists of files are checked, but come back empty. */
  withoutFiles?: boolean;
}

/** Throws an `invalid` error if the bytes are not a manifest. */
export function decodeManifest(bytes: Uint8Array, options?: DecodeOptions): Promise<Manifest> {
  return parseGzippedJson(bytes, manifestShape, {
    reduce: options?.withoutFiles ? dropFiles : undefined,
    prepare: (text) => text.replace(TOKEN_LIST, (list) => list.replace(/-?\d+/g, '"$&"')),
  });
}

/** What is not a sound table stays as it is, for the check of the whole to report. */
function dropFiles(item: unknown): unknown {
  const { data } = tableShape.safeParse(item);
  return data ? { ...data, files: [], drydock: undefined } : item;
}

export function encodeManifest(manifest: Manifest): Promise<Buffer> {
  const outline = JSON.stringify({ ...manifest, tokens: manifest.tokens.map(String), index: [] });
  const text = outline.replace(TOKEN_LIST, (list) => list.replace(/"(-?\d+)"/g, '$1'));
  const gap = text.indexOf(EMPTY_INDEX) + EMPTY_INDEX.length - 1;
  function* pieces(): Iterable<string> {
    yield text.slice(0, gap);
    for (const [position, table] of manifest.index.entries())
      yield (position > 0 ? ',' : '') + JSON.stringify(table);
    yield `${text.slice(gap)}\n`;
  }
  return gzipPieces(pieces());
}

/** What the manifest recorded for `files[position]`, if it recorded checksums. */
export function recordedChecksum(table: ManifestTable, position: number): Checksum | undefined {
  const size = table.drydock?.sizes[position];
  const crc32 = table.drydock?.crc32?.[position];
  return size === undefined || crc32 === undefined ? undefined : { size, crc32 };
}
