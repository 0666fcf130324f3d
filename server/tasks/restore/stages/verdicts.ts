import type { SampledTable } from '../../../../common/backup-format/samples-file.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { sctoolLine } from '../../../../common/text/suggested-command.ts';
import type { VerifiedTable } from '../../../../openapi/manager-api/restore.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import type { Tally } from '../../../samples/check-table.ts';
import type { TablePair } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';

/** Only in an `untouched` table does a missing row prove that the restore lost it. */
export type Circumstances = 'untouched' | 'had rows' | 'written to' | 'view' | 'partial';

interface Conclusion {
  row: VerifiedTable;
  loss?: string;
  warning?: string;
  /** Why the rows that were found prove nothing. */
  unproven?: string;
}

export function concludeTable(
  run: Run,
  backup: StoredBackup,
  subject: TablePair & { samples: SampledTable },
  { found, proven, overwritten, lost, behind, doubtful, unknown }: Tally,
  circumstances: Circumstances,
): Conclusion {
  const { samples } = subject;
  const target = shownAs(run, subject);
  const checked = found + lost + doubtful + unknown;
  const as = (result: VerifiedTable['result']): VerifiedTable => ({
    ...target,
    rows_checked: checked,
    rows_found: found,
    result,
  });
  const missing = (rows: number): string =>
    `${rows} of ${checked} sampled rows of ${formatTable(target)} are missing or wrong (${Math.ceil((100 * rows) / checked)}%)`;

  if (lost > 0 && circumstances === 'untouched') return { row: as('failed'), loss: missing(lost) };
  const wayBack = `at the price of all later writes, run: ${truncatingRestore(run, backup, subject)}`;
  if (lost + doubtful > 0) {
    const deep =
      behind > 0 ? `, unless later rows have pushed ${behind} of them too deep to be seen` : '';
    const deleted = run.scratch
      ? 'so the drill proves nothing of it; run it again'
      : `and later deletions are the likely cause${deep}; to bring such rows back, ${wayBack}`;
    const cause = {
      untouched: `they may have expired, or changed during the backup, since ${samples.weak ?? 'their write times cannot be read'}`,
      'had rows': `the table was not empty, ${deleted}`,
      'written to': `the table was written to during the restore, or a node restarted, ${deleted}`,
      view: 'a view follows its table, and can drift from it',
      partial: '--allow-partial was given',
    }[circumstances];
    return { row: as('warning'), warning: `${missing(lost + doubtful)}: ${cause}` };
  }
  const some = (rows: number): string =>
    `${rows} of ${checked} sampled rows of ${formatTable(target)}`;
  if (unknown > 0) {
    return {
      row: as('warning'),
      warning: `${some(unknown)} could not be read, as happens among very many tombstones; see the nodes' logs`,
    };
  }
  if (overwritten > 0 && circumstances === 'had rows') {
    return {
      row: as('warning'),
      warning: `${some(overwritten)} keep values that were written since the backup; to get the backup's, ${wayBack}`,
    };
  }
  if (proven > 0) return { row: as('verified') };
  const why =
    checked > 0
      ? `their samples are weak, since ${samples.weak ?? 'their write times cannot be read'}`
      : 'the sampled rows have expired, or their columns are gone';
  return { row: as('not_verified'), unproven: circumstances === 'view' ? undefined : why };
}

function truncatingRestore(
  { cluster, options }: Run,
  backup: StoredBackup,
  { source, target }: TablePair,
): string {
  const [from, to] = [formatTable(source), formatTable(target)];
  const mapping = Array.from(options.dcMapping, (pair) => pair.join('=')).join();
  return sctoolLine(
    'restore',
    cluster.settings,
    '-L',
    options.location.join(),
    '-T',
    backup.tag,
    '--source-cluster-id',
    backup.clusterId,
    '-K',
    from,
    ...(from === to ? [] : ['--rename', `${from}=${to}`]),
    ...(mapping ? ['--dc-mapping', mapping] : []),
    '--restore-tables',
    '--truncate',
  );
}

/** A drill's copy is gone by the time that anybody reads of it. */
export function shownAs({ scratch }: Run, { source, target }: TablePair): TableName {
  return scratch ? source : target;
}
