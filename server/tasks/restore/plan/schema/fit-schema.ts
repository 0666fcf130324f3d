import { formatTable, type TableName } from '../../../../../common/tables/table-name.ts';
import type { Capabilities } from '../../../../../openapi/node-api/node.ts';
import { Topology } from '../../../../cluster/topology.ts';
import { Cursor } from '../../../../schema/cql/cursor.ts';
import { indexKindEdits } from '../../../../schema/cql/replayable.ts';
import { countRacks } from '../../../../schema/live/tablet-indexes.ts';
import { editObject } from '../../../../schema/move-object.ts';
import { leavesTabletsOpen } from '../../../../schema/replication.ts';
import { problemOf, Schema, type SchemaObject } from '../../../../schema/schema.ts';
import type { Planning, PlannedTable, SchemaWork } from '../restore-plan.ts';
import { checkRacks } from './check-racks.ts';
import {
  fitTombstoneGc,
  timeoutInstead,
  whyNoRepairMode,
  type Limitations,
} from './fit-tombstone-gc.ts';

/** Changes or refuses what the cluster's release, options and racks would not accept. */
export async function fitSchema(
  planning: Planning,
  work: SchemaWork,
  live: Schema,
  limitation: Limitations,
): Promise<SchemaWork> {
  const { capabilities, warn } = planning;
  const target = new Schema([...live.objects, ...work.objects]);
  const counted = new Map<string, number>();
  await checkRacks(work.objects, target, limitation, async (dc) => {
    const racks = counted.get(dc) ?? (await countRacks(new Topology(planning.nodes), dc));
    counted.set(dc, racks);
    return racks;
  });
  for (const { name } of capabilities.tablets ? work.objects.filter(leavesTabletsOpen) : []) {
    warn(
      `the backup does not say whether keyspace ${name} used tablets, so it gets the cluster's default; to choose, first create it by CQL`,
    );
  }
  const objects = work.objects.map((object) =>
    object.kind === 'index' && limitation('indexKindDescription')
      ? editObject(object, indexKindEdits)
      : fitTombstoneGc(object, target, limitation, warn),
  );
  return { ...work, objects };
}

/** Where a saved statement is silent, the cluster that restores it would choose in its own way. */
export function withDefaultsSpeltOut(
  saved: Schema,
  { tombstoneGc }: Pick<Capabilities, 'tombstoneGc'>,
): Schema {
  // A cluster that says of some keyspaces whether they use tablets is silent only on those that do.
  const hadTablets = saved.objects.some(
    ({ kind, statements: [{ cql }] }) => kind === 'keyspace' && /\btablets = \{/.test(cql),
  );
  function missingOption(object: SchemaObject): string | undefined {
    if (hadTablets && leavesTabletsOpen(object)) return "tablets = {'enabled': true}";
    if (!tombstoneGc || !['table', 'view'].includes(object.kind)) return undefined;
    const cursor = new Cursor(object.statements[0].cql);
    return cursor.skipPast('with') && !cursor.skipPast('tombstone_gc', '=')
      ? "tombstone_gc = {'mode': 'timeout'}"
      : undefined;
  }
  return new Schema(
    saved.objects.map((object) => {
      const option = problemOf(object) === undefined ? missingOption(object) : undefined;
      if (option === undefined) return object;
      return editObject(object, ({ verb, cql: { length } }) =>
        verb === 'create' ? [{ start: length, end: length, text: ` AND ${option}` }] : [],
      );
    }),
  );
}

/** A table can keep the mode from when its keyspace had more replicas, but cannot get it back. */
export function warnOfLostRepairMode(
  { warn }: Planning,
  tables: readonly PlannedTable[],
  target: Schema,
  limitation: Limitations,
): void {
  const reasonFor = ({ keyspace }: TableName): string | undefined =>
    whyNoRepairMode(target.find('keyspace', keyspace), limitation);
  for (const { target: table, needsPreparing, tombstoneGc } of tables) {
    const reason = needsPreparing && tombstoneGc === 'repair' ? reasonFor(table) : undefined;
    if (reason !== undefined) warn(timeoutInstead(`table ${formatTable(table)}`, reason));
  }
}
