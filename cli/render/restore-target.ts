import { formatBytes } from '../../common/byte-size.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import type { RestoreTarget } from '../../openapi/manager-api/restore.ts';
import { formatRateLimits, formatTables } from '../format/figures.ts';
import { field, lines, paragraph, section, type Lines } from '../format/lines.ts';
import { pointLines } from './recovery-point.ts';
import { rolesSections } from './roles-report.ts';

type Table = RestoreTarget['Units'][number]['tables'][number] & { keyspace: string };

export function renderRestoreTarget(target: RestoreTarget, showTables: boolean): string {
  const tables = (target.Units ?? []).flatMap(({ keyspace, tables }) =>
    (tables ?? []).map((table) => ({ ...table, keyspace })),
  );
  const keyspaces = target.Units?.map(({ keyspace, size, tables }) => {
    const sizes = tables?.map((table) => `${table.table}: ${formatBytes(table.size)}`);
    return `${keyspace}: ${formatBytes(size)} ${formatTables(sizes, showTables)}`;
  });
  const renamed = tables
    .filter((table) => table.restored_as)
    .map(({ keyspace, table, restored_as }) => `${keyspace}.${table} as ${restored_as}`);
  return lines(
    paragraph('Restored schema:', target.schema),
    paragraph('Restored tables:', keyspaces),
    paragraph('Renamed tables:', renamed),
    wayLines(tables),
    truncationLines(target),
    paragraph(
      'Restored views:',
      target.Views?.map(({ keyspace, view }) => `${keyspace}.${view}`),
    ),
    rolesSections(target.roles).map(([title, items]) => paragraph(title, items)),
    [`Disk size: ~${formatBytes(target.Size)}`, ''],
    paragraph('Locations:', target.location),
    `Snapshot Tag:\t${target.snapshot_tag}`,
    pointLines(target.recovery_point),
    field('Source Cluster: ', target.source_cluster_id),
    field('Strategy:       ', target.strategy),
    `Batch Size:     ${target.batch_size ?? 0}`,
    `Parallel:       ${target.parallel ?? 0}`,
    `Transfers:      ${target.transfers ?? 0}`,
    `Compaction:     ${target.allow_compaction ? 'allowed' : 'not allowed'} `,
    `Agent CPU:      ${target.unpin_agent_cpu ? 'unpinned' : 'pinned'} `,
    section('Download Rate Limits:', formatRateLimits(target.rate_limit)),
    !!target.hint && ['', target.hint],
  );
}

function wayLines(tables: readonly Table[]): Lines {
  const loaded = tables.filter(({ load }) => load);
  const headingOf = ({ load, load_reason }: Table): string =>
    `${load === 'adopt' ? 'Adopted without streaming' : 'Streamed'}, since ${load_reason}:`;
  const groups = groupBy(loaded, headingOf);
  return Array.from(groups, ([heading, own]) =>
    paragraph(heading, groups.size === 1 ? ['all tables'] : own.map(formatTable)),
  );
}

export function renderRollbackTarget({ changes }: RestoreTarget): string {
  return lines(section('Changes to take back:', changes) || 'Nothing is outstanding.');
}

export function truncationLines({ truncate_tables = {}, safety_backup }: RestoreTarget): Lines {
  return paragraph(
    `Tables to truncate, ${safety_backup ? 'after a' : 'with NO'} safety backup:`,
    Object.entries(truncate_tables).map(([name, id]) => `${name} (ID ${id})`),
  );
}
