import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { Capabilities } from '../../../../openapi/node-api/node.ts';
import { findInOption } from '../../../schema/cql/options.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import type { Schema } from '../../../schema/schema.ts';
import { readAlternatorIndexes } from '../changes/alternator-indexes.ts';
import { baseOf, subjectOf, viewsIn, type View } from '../changes/dropped-views.ts';
import { isHolding, modeOf, ruleOf } from '../changes/held-tombstones.ts';
import type { Leftovers } from '../changes/leftovers.ts';
import type { Planning } from './restore-plan.ts';

export interface Originals {
  views: View[];
  tombstoneGcOf: (table: TableName) => string;
}

/**
 * A load that reaches every replica fills materialized views as it goes, so they stay in place.
 * That is slower than a build, but Cassandra starts building before all nodes know the new view,
 * and the rows that it sends to them meanwhile arrive only when it repeats them.
 */
export function loadFillsViews({ primaryReplicaLoad }: Capabilities): boolean {
  return !primaryReplicaLoad;
}

/** Adopted files would pass them by. */
export function hasViewsToFill(
  capabilities: Capabilities,
  schema: Schema,
  table: TableName,
): boolean {
  return (
    loadFillsViews(capabilities) && schema.derivedFrom(table).some(({ kind }) => kind === 'view')
  );
}

/**
 * What the tables must have when the restore ends. For what an unfinished restore has changed,
 * that is in the journal, unless somebody has since put it back in their own way.
 */
export async function readOriginals(
  { cluster, capabilities, ownTables }: Pick<Planning, 'cluster' | 'capabilities' | 'ownTables'>,
  schema: Schema,
  tables: readonly TableName[],
  leftovers: Leftovers,
): Promise<Originals> {
  const settings = await readTableSettings(cluster);
  const names = new Set(tables.map(formatTable));
  const views = [
    ...leftovers.views.filter((view) => names.has(formatTable(baseOf(view)))),
    ...viewsIn(
      schema,
      tables.filter((table) => !ownTables.isAlternatorTable(table)),
    ).filter(({ type }) => type !== 'view' || !loadFillsViews(capabilities)),
    ...(await readAlternatorIndexes(
      cluster,
      tables.filter(
        (table) => ownTables.isAlternatorTable(table) && settings.has(formatTable(table)),
      ),
    )),
  ];
  const recorded = new Map(leftovers.tombstones.map((held) => [formatTable(held), held]));

  function tombstoneGcOf(table: TableName): string {
    const current = settings.get(formatTable(table));
    if (!current) {
      const cql = schema.table(table)?.statements[0].cql ?? '';
      return findInOption(cql, 'tombstone_gc', 'mode')?.value ?? 'timeout';
    }
    const rule = ruleOf(current, true);
    return modeOf((isHolding(rule) ? recorded.get(formatTable(table)) : undefined) ?? rule);
  }
  return {
    views: [...new Map(views.map((view) => [subjectOf(view), view])).values()],
    tombstoneGcOf,
  };
}
