import type { Verification } from '../../openapi/manager-api/restore.ts';
import type { Lines } from '../format/lines.ts';
import { left, right, spacedTable } from '../format/table.ts';
import type { ProgressView } from './progress-kind.ts';

/** A few words for the end of `--wait`. */
export function describeVerification(verification: Verification | undefined): string {
  if (!verification?.rows_checked) return '';
  return `, ${verification.rows_found} of ${verification.rows_checked} sampled rows found`;
}

/** Tables that were verified are listed only with `--details`. */
export function verificationLines(
  verification: Verification | undefined,
  view: ProgressView,
): Lines {
  if (!verification?.tables.length) return false;
  const shown = verification.tables.filter(
    ({ keyspace, result }) =>
      view.showsKeyspace(keyspace) && (view.details || result !== 'verified'),
  );
  return [
    '',
    `Rows checked:\t${verification.rows_checked}`,
    `Rows found:\t${verification.rows_found}`,
    spacedTable<Verification['tables'][number]>(shown, [
      left('Table', (row) => `${row.keyspace}.${row.table}`),
      right('Rows checked', (row) => row.rows_checked),
      right('Rows found', (row) => row.rows_found),
      left('Result', (row) => row.result.replace('_', ' ')),
    ]),
  ];
}
