import { isDeepStrictEqual } from 'node:util';
import {
  formatLocation,
  parseLocation,
  type Location,
} from '../../../common/backup-format/location.ts';
import { snapshotTagTime } from '../../../common/backup-format/snapshot-tag.ts';
import { invalid } from '../../../common/errors.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import {
  oneToOneRestoreProperties,
  restoreProperties,
  type OneToOneRestoreProperties,
  type RestoreProperties,
} from '../../../openapi/manager-api/restore.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import { Renaming } from '../../schema/renaming.ts';
import type { DcMapping } from '../../schema/replication.ts';
import { parseDcLimit, type DcLimit } from '../dc-limit.ts';
import { parseInput } from '../parse-input.ts';

export const LATEST = 'latest';

export type NodesMapping = NonNullable<OneToOneRestoreProperties['nodes_mapping']>;

/** A task's properties, and what they mean. */
export interface RestoreOptions extends RestoreProperties {
  locations: Location[];
  selection: TableSelection;
  renaming: Renaming;
  dcMapping: DcMapping;
  rateLimits: DcLimit[];
  oneToOne: boolean;
  /** Without one, the tokens pair the nodes. */
  nodesMapping?: NodesMapping;
}

/** Finished work is recorded in terms of these, so an update cannot change them. */
const FIXED_PROPERTIES = [
  'location',
  'snapshot_tag',
  'at',
  'source_cluster_id',
  'keyspace',
  'truncate',
  'truncate_tables',
  'no_safety_backup',
  'restore_schema',
  'restore_tables',
  'restore_roles',
  'dc_mapping',
  'rename',
  'rollback',
  'nodesMapping',
] as const;

export function parseRestoreOptions(raw: RawProperties): RestoreOptions {
  const properties = parseInput(restoreProperties, raw);
  if (properties.rollback) checkRollback(properties);
  else checkRestore(properties);
  checkTruncate(properties);
  return {
    ...properties,
    // Until it is fixed to a tag, `at` is the latest of the backups before it.
    snapshot_tag: properties.snapshot_tag || (properties.at ? LATEST : ''),
    locations: properties.location.map(parseLocation),
    selection: new TableSelection(properties.keyspace),
    renaming: new Renaming(properties.rename),
    dcMapping: new Map(Object.entries(properties.dc_mapping)),
    rateLimits: properties.rate_limit.map(parseDcLimit),
    oneToOne: false,
  };
}

export function parseOneToOneOptions(raw: RawProperties): RestoreOptions {
  const { nodes_mapping, ...properties } = parseInput(oneToOneRestoreProperties, raw);
  return {
    ...parseRestoreOptions({ ...properties, restore_tables: true }),
    oneToOne: true,
    nodesMapping: nodes_mapping,
  };
}

export function checkUpdate(before: RestoreOptions, after: RestoreOptions): void {
  const changed = FIXED_PROPERTIES.find((key) => !isDeepStrictEqual(before[key], after[key]));
  if (changed === undefined) return;
  const name = changed === 'nodesMapping' ? 'nodes_mapping' : changed;
  throw invalid(`${name}: it cannot be changed once the restore exists; create a new restore`);
}

function checkRollback({
  restore_schema,
  restore_tables,
  restore_roles,
  keyspace,
  at,
  truncate,
}: RestoreProperties): void {
  if (restore_schema || restore_tables || restore_roles || keyspace.length > 0 || at || truncate) {
    throw invalid('rollback: it restores nothing and covers all tables, so it takes no selection');
  }
}

function checkRestore(properties: RestoreProperties): void {
  const { location, snapshot_tag, restore_schema, restore_tables, dc_mapping } = properties;
  if (location.length === 0) throw invalid('location: missing; give --location');
  const repeated = firstRepeated(location.map(parseLocation).map(formatLocation));
  if (repeated) throw invalid(`location: ${repeated} is given twice`);
  if (snapshot_tag === '' && !properties.at) {
    throw invalid(
      `snapshot_tag: missing; give a tag from "sctool backup list", or ${LATEST}, or a time with --at`,
    );
  }
  if (snapshot_tag !== '' && properties.at && !properties.recovery_point) {
    throw invalid('at: it takes the place of --snapshot-tag, so give only one of them');
  }
  if (snapshot_tag !== LATEST && snapshot_tag !== '') snapshotTagTime(snapshot_tag);
  if (!restore_schema && !restore_tables && !properties.restore_roles) {
    throw invalid(
      'choose what to restore: --restore-schema, --restore-tables, --restore-roles, or several',
    );
  }
  if (!restore_tables && properties.method !== 'rclone') {
    throw invalid('method: it applies only to --restore-tables');
  }
  if (properties.force) throw invalid('force: it applies only to a rollback');
  const shared = firstRepeated(Object.values(dc_mapping));
  if (shared) throw invalid(`dc_mapping: more than one datacenter is mapped to ${shared}`);
}

function checkTruncate(properties: RestoreProperties): void {
  const { truncate, keyspace, restore_schema, allow_partial } = properties;
  if (!truncate) {
    const stray = (['truncate_tables', 'no_safety_backup', 'skip_read_check'] as const).find(
      (key) => properties[key],
    );
    if (stray) throw invalid(`${stray}: it applies only to --truncate`);
    return;
  }
  if (restore_schema)
    throw invalid(
      'truncate: it empties tables that exist, so leave out --restore-schema; for a table that was dropped, leave out --truncate instead',
    );
  if (allow_partial) {
    throw invalid(
      'truncate: with --allow-partial it could replace whole tables by damaged ones; restore beside them with --rename',
    );
  }
  if (keyspace.length === 0) throw invalid('truncate: name the tables with --keyspace');
  if (keyspace.some((pattern) => pattern.trim() === '')) {
    throw invalid('truncate: --keyspace has an empty pattern; is a shell variable unset?');
  }
}

export function firstRepeated(values: readonly string[]): string | undefined {
  return values.find((value, at) => values.indexOf(value) < at);
}
