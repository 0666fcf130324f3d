// Each type's progress, in the one shape that the page draws.
import { groupBy } from '../../../common/group-by.ts';
import { sumOf } from '../../../common/sum.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { count } from '../../../common/text/figures.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { BackupFigures, BackupProgress } from '../../../openapi/manager-api/backup.ts';
import type { DrillProgress } from '../../../openapi/manager-api/drill.ts';
import type {
  RangeCounts,
  RepairProgress,
  TabletRepairProgress,
} from '../../../openapi/manager-api/repair.ts';
import type {
  OneToOneRestoreProgress,
  RestoreProgress,
  Verification,
} from '../../../openapi/manager-api/restore.ts';
import type { Gauge } from '../../../openapi/manager-api/run-gauge.ts';
import type { RunProgressReply } from '../../../openapi/manager-api/run.ts';
import type { NodeValidation } from '../../../openapi/manager-api/validate.ts';
import type { TaskType } from '../../../openapi/manager-api/wire-constants.ts';
import { formatAmount, formatRoughly } from '../../format.ts';

/** A node's, table's or view's share of a run. */
export interface Part {
  name: string;
  /** Absent if the part has no end to measure against. */
  total?: number;
  done?: number;
  failed?: number;
  remark?: string;
  error?: string;
  /** A node's tables. */
  parts?: Part[];
}

export interface Breakdown {
  title: string;
  /** What its parts are. */
  noun: string;
  /** Absent if amounts would say nothing. */
  unit?: Gauge['unit'];
  parts: Part[];
}

export interface Details {
  /** By label. Those without a value are left out. */
  facts: Record<string, string | false | undefined>;
  breakdowns: Breakdown[];
}

const READERS: Partial<Record<TaskType, (progress: never) => Details>> = {
  backup,
  validate_backup: validation,
  restore,
  drill,
  '1_1_restore': oneToOneRestore,
  repair,
  tablet_repair: tabletRepair,
};

const BY_NODE = { title: 'By node', noun: 'Node' };
const BY_TABLE = { title: 'By table', noun: 'Table' };
const VIEWS = { title: 'Views and indexes', noun: 'View' };

export function detailsOf({ run, progress }: RunProgressReply): Details {
  const details = progress ? READERS[run.type]?.(progress as never) : undefined;
  return details ?? { facts: {}, breakdowns: [] };
}

function backup({ hosts = [], snapshot_tag, uploaded, skipped, size }: BackupProgress): Details {
  const partOf = (name: string, rows: (BackupFigures & { error?: string })[]): Part => {
    const reused = sumOf(rows, (row) => row.skipped);
    return {
      name,
      total: sumOf(rows, (row) => row.size),
      done: sumOf(rows, (row) => row.uploaded) + reused,
      failed: sumOf(rows, (row) => row.failed),
      remark: reused > 0 ? `${formatAmount(reused)} already stored` : undefined,
      error: rows.find((row) => row.error)?.error,
    };
  };
  const byTable = (nodes: typeof hosts): Part[] => {
    const rows = nodes
      .flatMap(({ keyspaces }) => keyspaces)
      .flatMap(({ keyspace, tables }) => tables.map((row) => ({ ...row, keyspace })));
    return Array.from(groupBy(rows, formatTable), ([name, group]) => partOf(name, group));
  };
  return {
    facts: {
      Uploaded: size > 0 && formatAmount(uploaded),
      'Already stored': size > 0 && formatAmount(skipped),
      Snapshot: snapshot_tag,
    },
    breakdowns: [
      {
        ...BY_NODE,
        unit: 'bytes',
        parts: hosts.map((node) => ({ ...partOf(node.host, [node]), parts: byTable([node]) })),
      },
      { ...BY_TABLE, unit: 'bytes', parts: byTable(hosts) },
    ],
  };
}

function validation(nodes: NodeValidation[]): Details {
  const badFiles = (node: NodeValidation): number => node.missing_files + node.damaged_files;
  const orphans = sumOf(nodes, (node) => node.orphaned_files);
  return {
    facts: {
      'Files checked': String(sumOf(nodes, (node) => node.scanned_files)),
      'Missing or damaged': String(sumOf(nodes, badFiles)),
      Orphaned:
        orphans > 0 &&
        `${count(orphans, 'file')}, ${formatAmount(sumOf(nodes, (node) => node.orphaned_bytes))}`,
    },
    breakdowns: [
      {
        title: 'Bad files',
        noun: 'File',
        parts: nodes.flatMap(({ location, bad_files }) =>
          bad_files.map(({ path, problem, snapshots }) => ({
            name: `${location}/${path}`,
            error: problem,
            remark: `breaks ${snapshots.join(', ')}`,
          })),
        ),
      },
      {
        ...BY_NODE,
        unit: 'bytes',
        parts: nodes.map((node) => ({
          name: `${node.host} in ${node.location}`,
          ...(node.bytes_to_read > 0 && { total: node.bytes_to_read, done: node.read_bytes }),
          remark: `${count(node.scanned_files, 'file')} checked`,
          error: badFiles(node) > 0 ? count(badFiles(node), 'bad file') : undefined,
        })),
      },
    ],
  };
}

function withVerification(
  { facts, breakdowns }: Details,
  verification: Verification | undefined,
): Details {
  if (!verification) return { facts, breakdowns };
  const parts = verification.tables.map(({ rows_checked, rows_found, result, ...table }) => ({
    name: formatTable(table),
    ...(result === 'failed'
      ? { error: `${rows_found} of ${rows_checked} found` }
      : { remark: `${rows_found} of ${rows_checked} found: ${result.replace('_', ' ')}` }),
  }));
  return {
    facts: {
      ...facts,
      'Rows checked': String(verification.rows_checked),
      'Rows found': String(verification.rows_found),
    },
    breakdowns: [{ title: 'Sampled rows', noun: 'Table', parts }, ...breakdowns],
  };
}

function drill(progress: DrillProgress): Details {
  const { facts, breakdowns } = restore(progress);
  const { pace } = progress;
  const estimate =
    pace &&
    `${formatRoughly(pace.estimated_seconds * SECOND)} for ${formatAmount(pace.backup_size)}`;
  return { facts: { ...facts, 'Whole load, an estimate': estimate }, breakdowns };
}

function restore(progress: Omit<RestoreProgress, 'stage'>): Details {
  const speed = (bytes: number, ms: number): string =>
    ms > 0 ? `${formatAmount((bytes * SECOND) / ms)}/s` : '–';
  const nodes = progress.hosts.map((node) => ({
    name: node.host,
    remark: `${formatAmount(node.restored_bytes)} restored; download ${speed(node.downloaded_bytes, node.download_duration)}, load ${speed(node.streamed_bytes, node.stream_duration)}`,
  }));
  const tables = progress.keyspaces.flatMap(({ keyspace, tables }) =>
    tables.map(({ table, size, restored, failed, error, restored_as, adopted }) => ({
      name: formatTable({ keyspace, table }),
      total: size,
      done: restored,
      failed,
      error,
      remark: [
        restored_as && `as ${restored_as}`,
        adopted && `${formatAmount(adopted)} adopted without streaming`,
      ]
        .filter(Boolean)
        .join(', '),
    })),
  );
  const views = progress.views.map(({ keyspace, view, status }) => ({
    name: formatTable({ keyspace, table: view }),
    remark: status === 'SUCCESS' ? 'built' : status === 'STARTED' ? 'building' : 'not built yet',
  }));
  const repairs = progress.repair_progress ? repair(progress.repair_progress).breakdowns : [];
  const details: Details = {
    facts: {
      Downloaded: progress.size > 0 && formatAmount(progress.downloaded),
      Snapshot: progress.snapshot_tag,
      'Roles created': progress.roles && String(progress.roles.created.length),
    },
    breakdowns: [
      { ...BY_NODE, parts: nodes },
      { ...BY_TABLE, unit: 'bytes', parts: tables },
      ...repairs.map((part) => ({ ...part, title: `Repair ${part.title.toLowerCase()}` })),
      { ...VIEWS, parts: views },
    ],
  };
  return withVerification(details, progress.verification);
}

function oneToOneRestore({ tables, views, verification }: OneToOneRestoreProgress): Details {
  const outcome = ({ status }: { status: string }): Pick<Part, 'error' | 'remark'> =>
    status === 'failed' ? { error: status } : { remark: status.replace('_', ' ') };
  const details: Details = {
    facts: {},
    breakdowns: [
      {
        ...BY_TABLE,
        unit: 'bytes',
        parts: tables.map((row) => ({
          name: formatTable(row),
          total: row.size,
          done: row.restored,
          ...outcome(row),
        })),
      },
      {
        ...VIEWS,
        parts: views.map((row) => ({
          name: formatTable({ ...row, table: row.view }),
          ...outcome(row),
        })),
      },
    ],
  };
  return withVerification(details, verification);
}

function repair({ hosts, tables, error }: RepairProgress): Details {
  const partOf = (
    name: string,
    { token_ranges, success, error, partial, unconfirmed }: RangeCounts,
  ): Part => ({
    name,
    total: token_ranges,
    done: success,
    failed: error,
    error: error > 0 ? `${count(error, 'range')} failed` : undefined,
    remark: [
      partial && `${partial} without a down replica`,
      unconfirmed && `${unconfirmed} unconfirmed`,
    ]
      .filter(Boolean)
      .join(', '),
  });
  const byTable = (rows: typeof tables): Part[] => rows.map((row) => partOf(formatTable(row), row));
  return {
    facts: {
      Tables: tables.length > 0 && String(tables.length),
      'Failed ranges': error > 0 && String(error),
    },
    breakdowns: [
      {
        ...BY_NODE,
        unit: 'ranges',
        parts: hosts.map((node) => ({ ...partOf(node.host, node), parts: byTable(node.tables) })),
      },
      { ...BY_TABLE, unit: 'ranges', parts: byTable(tables) },
    ],
  };
}

function tabletRepair({ tables }: TabletRepairProgress): Details {
  const parts = tables.map((row) => {
    const total = row.token_ranges || 1;
    const done = row.completed_at && !row.error ? total : (row.success ?? 0);
    return { name: formatTable(row), total, done, error: row.error };
  });
  return { facts: {}, breakdowns: [{ ...BY_TABLE, parts }] };
}
