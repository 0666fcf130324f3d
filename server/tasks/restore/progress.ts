import { groupBy } from '../../../common/group-by.ts';
import { sumOf } from '../../../common/sum.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import type {
  OneToOneRestoreProgress,
  RestoreByteCounts,
  RestoredView,
  RestoreProgress,
  Verification,
} from '../../../openapi/manager-api/restore.ts';
import type { View } from './changes/dropped-views.ts';
import { isLoaded, type BatchRecord, type Ledger } from './ledger.ts';
import { bytesOf } from './plan/batch-pool.ts';
import type { PlannedTable } from './plan/restore-plan.ts';

type TableProgress = RestoreProgress['keyspaces'][number]['tables'][number];

const VIEW_TYPES = {
  view: 'MaterializedView',
  index: 'SecondaryIndex',
  alternator_index: 'AlternatorGlobalSecondaryIndex',
} as const;

export function emptyProgress(): RestoreProgress {
  return {
    ...total([]),
    snapshot_tag: '',
    stage: 'INIT',
    keyspaces: [],
    hosts: [],
    views: [],
    repair_progress: null,
  };
}

export function restoreProgressOf(ledger: Ledger): RestoreProgress {
  const { stage, tag, views, startedAt, completedAt } = ledger.state;
  const batches = groupBy(ledger.batches.values(), ({ target }) => formatTable(target));
  const byKeyspace = groupBy(ledger.state.tables, ({ source }) => source.keyspace);
  const keyspaces = Array.from(byKeyspace, ([keyspace, planned]) => {
    const tables = planned.map((table) =>
      tableProgress(ledger, table, batches.get(formatTable(table.target)) ?? []),
    );
    return { ...total(tables), keyspace, tables };
  });
  return {
    ...total(keyspaces),
    started_at: timeOf(startedAt),
    completed_at: timeOf(completedAt),
    snapshot_tag: tag,
    recovery_point: ledger.state.point,
    truncation: ledger.state.truncation,
    roles: ledger.state.roles,
    stage,
    keyspaces,
    hosts: hostsOf(ledger.batches.values()),
    loading: loadsUnderWay(ledger),
    views: views.map((view) => wireView(view, view.status)),
    repair_progress: ledger.repairProgress?.() ?? null,
    verification: verificationOf(ledger),
  };
}

export function oneToOneProgressOf(ledger: Ledger): OneToOneRestoreProgress {
  const tables = restoreProgressOf(ledger).keyspaces.flatMap(({ keyspace, tables: own }) =>
    own.map(({ table, size, restored, failed, started_at, completed_at }) => ({
      started_at,
      completed_at,
      size,
      restored,
      status: failed > 0 ? ('failed' as const) : statusOf(started_at, completed_at),
      keyspace,
      table,
    })),
  );
  const views = ledger.state.views.map((view) => {
    const [started_at, completed_at] = [timeOf(view.startedAt), timeOf(view.completedAt)];
    return {
      started_at,
      completed_at,
      size: 0,
      restored: 0,
      status: statusOf(started_at, completed_at),
      keyspace: view.keyspace,
      table: view.baseTable,
      view: view.type === 'index' ? `${view.name}_index` : view.name,
      view_type: VIEW_TYPES[view.type],
    };
  });
  return { tables, views, stage: ledger.state.stage, verification: verificationOf(ledger) };
}

function verificationOf({ state: { verified: tables } }: Ledger): Verification | undefined {
  return (
    tables && {
      rows_checked: sumOf(tables, (table) => table.rows_checked),
      rows_found: sumOf(tables, (table) => table.rows_found),
      tables,
    }
  );
}

export function wireView(view: View, status: RestoredView['status']): RestoredView {
  const { keyspace, name, type, baseTable, create } = view;
  return {
    keyspace,
    view: name,
    type: VIEW_TYPES[type],
    base_table: baseTable,
    create_stmt: create,
    status,
  };
}

export function wireTable({
  source,
  target,
  size,
  tombstoneGc,
  way,
}: PlannedTable): Pick<
  TableProgress,
  'table' | 'size' | 'tombstone_gc' | 'restored_as' | 'load' | 'load_reason'
> {
  const isRenamed = formatTable(source) !== formatTable(target);
  return {
    table: source.table,
    size,
    tombstone_gc: tombstoneGc,
    ...(isRenamed ? { restored_as: formatTable(target) } : {}),
    ...(way && { load: way.load, load_reason: way.reason }),
  };
}

export function hostsOf(batches: Iterable<BatchRecord>): RestoreProgress['hosts'] {
  return Array.from(
    groupBy(batches, ({ node }) => node.address),
    ([host, own]) => {
      const loaded = own.filter(isLoaded);
      const streamed = loaded.filter(({ method }) => method !== 'native');
      const downloaded = own.filter(
        ({ method, loadStartedAt }) => method !== 'native' && loadStartedAt !== undefined,
      );
      const loadMs = ({ loadedAt = 0, loadStartedAt = 0 }: BatchRecord): number =>
        loadedAt - loadStartedAt;
      return {
        host,
        shard_cnt: own[0]?.node.shards ?? 0,
        restored_bytes: sumOf(loaded, usableBytes),
        restore_duration: sumOf(loaded, (batch) => batch.downloadMs + loadMs(batch)),
        downloaded_bytes: sumOf(downloaded, usableBytes),
        download_duration: sumOf(downloaded, ({ downloadMs }) => downloadMs),
        streamed_bytes: sumOf(streamed, usableBytes),
        stream_duration: sumOf(streamed, loadMs),
      };
    },
  );
}

function loadsUnderWay({ batches }: Ledger): RestoreProgress['loading'] {
  return [...batches.values()]
    .filter((batch) => batch.loadStartedAt !== undefined && !isLoaded(batch))
    .map((batch) => ({
      host: batch.node.address,
      table: formatTable(batch.target),
      size: usableBytes(batch),
      started_at: timeOf(batch.loadStartedAt),
    }));
}

function tableProgress(ledger: Ledger, table: PlannedTable, batches: BatchRecord[]): TableProgress {
  const loaded = batches.filter(isLoaded);
  const failure = ledger.failures.get(formatTable(table.target));
  const restored = sumOf(loaded, usableBytes);
  const adopted = loaded.filter(({ method }) => method === 'adopt');
  const leftOut = table.damagedBytes + sumOf(loaded, ({ damaged }) => bytesOf(damaged));
  const idleAt =
    ledger.isPast('DISABLE_TGC') && table.size === table.damagedBytes
      ? ledger.state.startedAt
      : undefined;
  const isDone = restored + leftOut >= table.size;
  return {
    ...wireTable(table),
    restored,
    ...(adopted.length > 0 && { adopted: sumOf(adopted, usableBytes) }),
    downloaded: sumOf(batches, (batch) =>
      isLoaded(batch) ? usableBytes(batch) : batch.downloadedBytes,
    ),
    failed: leftOut + (failure?.bytes ?? 0),
    started_at: timeOf(
      extreme(
        Math.min,
        batches.map(({ startedAt }) => startedAt),
      ) ?? idleAt,
    ),
    completed_at: isDone
      ? timeOf(
          extreme(
            Math.max,
            loaded.flatMap(({ loadedAt }) => loadedAt ?? []),
          ) ?? idleAt,
        )
      : null,
    ...(failure && !isDone ? { error: failure.error } : {}),
  };
}

function total(parts: readonly RestoreByteCounts[]): RestoreByteCounts {
  const ends = parts.flatMap(({ completed_at }) => completed_at ?? []).sort();
  return {
    size: bytesOf(parts),
    restored: sumOf(parts, ({ restored }) => restored),
    downloaded: sumOf(parts, ({ downloaded }) => downloaded),
    failed: sumOf(parts, ({ failed }) => failed),
    started_at: parts.flatMap(({ started_at }) => started_at ?? []).sort()[0] ?? null,
    completed_at: ends.length === parts.length ? (ends.at(-1) ?? null) : null,
  };
}

function usableBytes({ size, damaged }: BatchRecord): number {
  return size - bytesOf(damaged);
}

function extreme(pick: (a: number, b: number) => number, values: number[]): number | undefined {
  return values.length === 0 ? undefined : values.reduce((a, b) => pick(a, b));
}

function statusOf(
  started: string | null,
  completed: string | null,
): 'not_started' | 'in_progress' | 'done' {
  return completed ? 'done' : started ? 'in_progress' : 'not_started';
}

function timeOf(ms: number | undefined): string | null {
  return ms === undefined ? null : new Date(ms).toISOString();
}
