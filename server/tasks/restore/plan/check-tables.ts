import { invalid } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { compareTables } from '../../../schema/compare-tables.ts';
import type { Schema } from '../../../schema/schema.ts';
import type { Planning, TablePair } from './restore-plan.ts';

/** Refuses tables that the backup's files do not fit, with every difference. */
export function checkColumns(
  { ownTables, warn }: Planning,
  pairs: readonly TablePair[],
  schemas: { saved: Schema | undefined; target: Schema },
): void {
  const { saved, target } = schemas;
  if (!saved) {
    warn(
      "the backup has no usable schema file, so its columns cannot be compared with the cluster's",
    );
    return;
  }
  const mismatches = pairs.flatMap((pair) => {
    const [before, now] = [saved.table(pair.source), target.table(pair.target)];
    if (!before || !now) return [];
    const { fatal, harmless } = compareTables(
      { schema: saved, table: before },
      { schema: target, table: now },
    );
    for (const difference of harmless) warn(`${formatTable(pair.target)}: ${difference}`);
    if (fatal.length === 0) return [];
    // A column that is added by hand would stay hidden from the table's indexes.
    const advice = ownTables.isAlternatorTable(pair.source)
      ? " (older releases keep an index's key in a column: delete the table, and add --restore-schema)"
      : '';
    return `${formatTable(pair.target)}: ${fatal.join(', and ')}${advice}`;
  });
  if (mismatches.length > 0) {
    throw invalid(`tables in the cluster do not match the backup: ${firstFew(mismatches)}`);
  }
}

/** A table that gets no rows would otherwise pass for restored. */
export function reportUnfilled(
  { backup, omit }: Planning,
  tables: readonly (TablePair & { size: number })[],
  created: readonly TableName[],
): void {
  const report = (reason: string, names: string[]): void => {
    if (names.length > 0) omit(`${reason}: ${names.join(', ')}`);
  };
  const targets = new Set(tables.map(({ target }) => formatTable(target)));
  report(
    'the backup has the schema but no files of these tables, so they stay empty',
    created.map(formatTable).filter((name) => !targets.has(name)),
  );
  const hasFiles = new Set(backup.tables.filter(({ size }) => size > 0).map(formatTable));
  report(
    'these tables get no rows, since all their files are on nodes that are left out',
    tables
      .filter(({ source, size }) => size === 0 && hasFiles.has(formatTable(source)))
      .map(({ target }) => formatTable(target)),
  );
}
