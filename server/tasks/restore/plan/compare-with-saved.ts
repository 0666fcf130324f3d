import { formatTable } from '../../../../common/tables/table-name.ts';
import { findInOption } from '../../../schema/cql/options.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import type { Schema } from '../../../schema/schema.ts';
import { subjectOf, viewsIn } from '../changes/dropped-views.ts';
import { alterStatement, isHolding, type TombstoneRule } from '../changes/held-tombstones.ts';
import { withRestoreSettings, type Leftovers } from '../changes/leftovers.ts';
import type { Planning } from './restore-plan.ts';

/**
 * A restore that this server has no record of may have dropped views and stopped the collection of
 * tombstones. So may the operator, so these are named and left as they are.
 */
export function compareWithSaved(
  { capabilities, ownTables, omit }: Planning,
  tables: readonly ClusterTable[],
  { saved, live }: { saved: Schema; live: Schema },
  leftovers: Leftovers,
): void {
  const ofCql = tables.filter((table) => !ownTables.isAlternatorTable(table));
  const known = new Set([...leftovers.views, ...viewsIn(live, ofCql)].map(subjectOf));
  for (const view of viewsIn(saved, ofCql)) {
    if (known.has(subjectOf(view))) continue;
    omit(
      `the backup has ${view.type} ${view.keyspace}.${view.name}, which the cluster lacks; if it is wanted, run after the restore: ${onOneLine(view.create)};`,
    );
  }
  for (const table of withRestoreSettings(tables, capabilities, leftovers)) {
    const cql = saved.table(table)?.statements[0].cql;
    if (cql === undefined) continue;
    const mode = findInOption(cql, 'tombstone_gc', 'mode')?.value ?? 'timeout';
    const rule: TombstoneRule = capabilities.tombstoneGc
      ? { tombstoneGc: { ...table.settings?.tombstoneGc, mode } }
      : { gcGraceSeconds: Number([...cql.matchAll(/\bgc_grace_seconds = (\d+)/g)].at(-1)?.[1]) };
    if (isHolding(rule)) continue;
    omit(
      `tombstone collection of ${formatTable(table)} is off, but was on at the backup; unless that is meant, run after the restore: ${alterStatement(table, rule)};`,
    );
  }
}

function onOneLine(cql: string): string {
  return cql.replace(/('[^']*'|"[^"]*")|\s*\n\s*/g, (_, quoted?: string) => quoted ?? ' ');
}
