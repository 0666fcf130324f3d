import { invalid } from '../../../../../common/errors.ts';
import { firstFew } from '../../../../../common/text/summarize.ts';
import { Cursor } from '../../../../schema/cql/cursor.ts';
import { numericFactors, usesTablets } from '../../../../schema/replication.ts';
import { describeObject, type Schema, type SchemaObject } from '../../../../schema/schema.ts';
import type { Limitations } from './fit-tombstone-gc.ts';

/** Refuses tablet keyspaces, and views and indexes in them, that the cluster would not create. */
export async function checkRacks(
  created: readonly SchemaObject[],
  target: Schema,
  limitation: Limitations,
  countRacks: (dc: string) => Promise<number>,
): Promise<void> {
  for (const keyspace of target.objects.filter(({ kind }) => kind === 'keyspace')) {
    const own = created.filter((object) => object.keyspace === keyspace.name);
    if (own.length === 0 || !usesTablets(keyspace)) continue;
    const isNew = own.includes(keyspace);
    const views = firstFew(own.filter(hasView).map(describeObject));
    const hasViews = own.some(hasView);
    const noViews = limitation('tabletViews');
    if (hasViews && noViews !== undefined) {
      throw invalid(
        `cannot create ${views}: ${noViews}; set that on every node, or first create keyspace ${keyspace.name} by CQL without tablets`,
      );
    }

    // A cluster that needs a rack for each replica picks the racks of a new keyspace itself.
    const needsRacks = isNew ? limitation('replicasSharingRack') : undefined;
    const reason =
      needsRacks ??
      (isNew ? limitation('tabletsOnUnevenRacks') : undefined) ??
      (hasViews ? limitation('viewsOnUnevenRacks') : undefined);
    if (reason === undefined) continue;
    for (const [dc, replicas] of numericFactors(keyspace)) {
      if (replicas <= 1) continue;
      const racks = await countRacks(dc);
      if (replicas === racks || (needsRacks !== undefined && replicas < racks)) continue;
      throw invalid(
        `keyspace ${keyspace.name}${hasViews ? `, with ${views},` : ''} keeps ${replicas} replicas in ${dc}, which has ${racks} rack(s): ${reason}; first create the keyspace by CQL with a replication that fits, or without tablets`,
      );
    }
  }
}

/** A custom index has none. */
function hasView({ kind, statements: [{ cql }] }: SchemaObject): boolean {
  return kind === 'view' || (kind === 'index' && !new Cursor(cql).skipPast('using'));
}
