import { formatBytes } from '../../common/byte-size.ts';
import { groupBy } from '../../common/group-by.ts';
import { sumOf } from '../../common/sum.ts';
import { count } from '../../common/text/figures.ts';
import type { NodeValidation as OwnNodeValidation } from '../../openapi/manager-api/validate.ts';
import { type Lines, section } from '../format/lines.ts';
import { type Column, left, right, table } from '../format/table.ts';
import type { ProgressKind } from './progress-kind.ts';
import { runHeader } from './run-header.ts';

// ScyllaDB Manager reports only the counts that sctool has always shown.
type NodeValidation = Partial<OwnNodeValidation> & Pick<OwnNodeValidation, 'host' | 'location'>;
type Figure = {
  [Key in keyof OwnNodeValidation]: OwnNodeValidation[Key] extends number ? Key : never;
}[keyof OwnNodeValidation];

const BAD_FILES_IN_BRIEF = 20;

export const validateProgress: ProgressKind<NodeValidation[]> = {
  render(run, progress, view) {
    const nodes = nodesOf(progress);
    const shown = nodes.filter((node) => view.showsHost(node.host));
    return [
      runHeader(run),
      nodes.length > 0 && [
        '',
        totals(nodes),
        badFiles(shown, view.details),
        view.details && details(shown),
      ],
    ];
  },
  summary(progress) {
    const nodes = nodesOf(progress);
    const read = total(nodes, 'read_bytes');
    const deleted = total(nodes, 'deleted_files');
    return [
      `${count(total(nodes, 'scanned_files'), 'file')} scanned`,
      read > 0 && `${formatBytes(read)} read`,
      deleted > 0 && `${deleted} deleted`,
    ]
      .filter(Boolean)
      .join(', ');
  },
};

// For a task that never ran, ScyllaDB Manager sends one empty entry instead of a list.
function nodesOf(progress: NodeValidation[]): NodeValidation[] {
  return Array.isArray(progress) ? progress : [];
}

function total(nodes: readonly NodeValidation[], figure: Figure): number {
  return sumOf(nodes, (node) => node[figure] ?? 0);
}

function totals(nodes: readonly NodeValidation[]): Lines {
  const all = (figure: Figure): number => total(nodes, figure);
  const orphanedSize = all('orphaned_bytes') > 0 ? `(${formatBytes(all('orphaned_bytes'))})` : '';
  return [
    `Scanned files:\t${all('scanned_files')}`,
    `Missing files:\t${all('missing_files')}`,
    all('damaged_files') > 0 && `Damaged files:\t${all('damaged_files')}`,
    `Orphaned files:\t${all('orphaned_files')} ${orphanedSize}`,
    all('deleted_files') > 0 && `Deleted files:\t${all('deleted_files')}`,
    all('bytes_to_read') > 0 &&
      `Data read:\t${formatBytes(all('read_bytes'))} of ${formatBytes(all('bytes_to_read'))}`,
  ];
}

function badFiles(nodes: readonly NodeValidation[], showsAll: boolean): Lines {
  const files = nodes.flatMap(({ location, bad_files = [] }) =>
    bad_files.map(
      ({ path, problem, snapshots }) =>
        `${location}/${path} ${problem} (breaks ${snapshots.join(', ')})`,
    ),
  );
  const hidden = showsAll ? 0 : files.splice(BAD_FILES_IN_BRIEF).length;
  return [section('Bad files:', files), hidden > 0 && `  and ${hidden} more; see --details`];
}

function details(nodes: readonly NodeValidation[]): Lines {
  const figure = (title: string, name: Figure): Column<NodeValidation> =>
    right(title, (row) => row[name] ?? 0);
  const locations = [...groupBy(nodes, (node) => node.location)].map(([location, rows]) => [
    '',
    `Location: ${location}`,
    table(rows, [
      left('Host', (row) => row.host),
      figure('Manifests', 'manifests'),
      figure('Scanned files', 'scanned_files'),
      figure('Missing files', 'missing_files'),
      figure('Orphaned files', 'orphaned_files'),
      right('Orphaned bytes', (row) => formatBytes(row.orphaned_bytes ?? 0)),
      figure('Deleted files', 'deleted_files'),
    ]),
    section(
      'Orphaned:',
      rows.flatMap((row) => row.orphans ?? []),
    ),
  ]);
  return [locations, ''];
}
