import { groupBy } from '../../../../common/group-by.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { sctoolLine } from '../../../../common/text/suggested-command.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import type { Schema } from '../../../schema/schema.ts';
import type { Planning } from './restore-plan.ts';

/** Whoever asks for the latest backup expects the last one, and must hear why it is another. */
export function warnOfNewer(planning: Planning, newer: readonly StoredBackup[]): void {
  const { backup, options, ownTables, omit } = planning;
  const isWanted = (table: TableName): boolean =>
    options.selection.has(table) && !ownTables.purposeOf(table);
  const flaws = newer.flatMap((other) => {
    const held = new Set(other.tables.filter(isWanted).map(formatTable));
    const lacking = backup.tables
      .filter(isWanted)
      .map(formatTable)
      .filter((name) => !held.has(name));
    const halfRestored = other.record?.restoring?.filter(isWanted).map(formatTable) ?? [];
    if (held.size === 0 || lacking.length + halfRestored.length === 0) return [];
    return { other, lacking, halfRestored };
  });
  const flawOf = ({ lacking, halfRestored }: (typeof flaws)[number]): string =>
    halfRestored.length > 0
      ? `taken during a restore of ${summarize(halfRestored)}`
      : `without ${summarize(lacking)}`;
  for (const [flaw, group] of groupBy(flaws, flawOf)) {
    const tags = summarize(group.map(({ other }) => other.tag));
    const [newest] = group;
    const advice =
      newest?.halfRestored.length === 0
        ? `; to take the newest instead, run: ${commandFor(planning, newest)}`
        : '';
    omit(
      `${choiceOf(options)} is ${backup.tag}, which passes over the newer ${tags}, ${flaw}${advice}`,
    );
  }
}

/** A task that has since left a table out makes newer backups, which lack it. */
export function warnOfOlder(
  { backup, options, ownTables, omit }: Planning,
  older: readonly StoredBackup[],
  saved: Schema,
): void {
  const seen = new Set(backup.tables.map(formatTable));
  for (const { tag, tables } of options.restore_tables ? older : []) {
    const only = tables
      .filter(
        (table) =>
          options.selection.has(table) && !ownTables.purposeOf(table) && saved.table(table),
      )
      .map(formatTable)
      .filter((name) => !seen.has(name));
    for (const name of only) seen.add(name);
    if (only.length > 0)
      omit(
        `${choiceOf(options)} is ${backup.tag}, which lacks ${summarize(only)}; the newest backup of that is ${tag}, so restore it with -T ${tag} and --keyspace`,
      );
  }
}

function choiceOf({ at }: Planning['options']): string {
  return at ? 'the backup for --at' : 'latest';
}

function commandFor(
  { cluster, options }: Planning,
  { other, lacking }: { other: StoredBackup; lacking: string[] },
): string {
  const absent = options.selection.lackingIn(other.tables);
  const patterns =
    options.keyspace.length > 0 ? options.keyspace.filter((one) => !absent.includes(one)) : ['*'];
  const pairs = (map: Record<string, string>): string =>
    Object.entries(map)
      .filter(([from]) => !lacking.includes(from))
      .map((pair) => pair.join('='))
      .join();
  const flags = {
    '-L': options.location.join(),
    '-T': other.tag,
    '--source-cluster-id': other.clusterId === cluster.settings.id ? '' : other.clusterId,
    // The schema has the tables that the files lack.
    '-K': [
      ...patterns,
      ...(options.restore_schema ? lacking.map((name) => `!${name}`) : []),
    ].join(),
    '--rename': pairs(options.rename),
    '--dc-mapping': pairs(options.dc_mapping),
  };
  return sctoolLine(
    'restore',
    cluster.settings,
    ...Object.entries(flags)
      .filter(([, value]) => value !== '')
      .flat(),
    ...(options.restore_schema ? ['--restore-schema'] : []),
    ...(options.restore_tables ? ['--restore-tables'] : []),
  );
}
