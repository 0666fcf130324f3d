import { invalid } from '../../../../common/errors.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { Topology } from '../../../cluster/topology.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import { findUnsavable } from '../../../schema/live/table-storage.ts';
import type { Planning, Source } from './restore-plan.ts';

/** Refuses tables of the cluster that cannot take the files that are bound for them. */
export async function checkTargets(
  { cluster, nodes }: Planning,
  sources: readonly Source[],
  inventory: ReadonlyMap<string, ClusterTable>,
): Promise<void> {
  const targetsOf = (some: readonly Source[]): ClusterTable[] => [
    ...new Set(some.flatMap(({ target }) => inventory.get(formatTable(target)) ?? [])),
  ];
  const loaded = sources.filter(({ sstables }) => sstables.length > 0);
  // Such a keyspace allows neither the schema changes nor the repair that a restore needs.
  const migrating = targetsOf(loaded).find((table) => table.migrating);
  if (migrating) {
    throw invalid(
      `keyspace ${migrating.keyspace} is being migrated from vnodes to tablets; finish the migration or roll it back, or leave the keyspace out with --keyspace`,
    );
  }
  // A table that is stored in a bucket has no upload/, but the database can stream into it.
  const needFiles = loaded.filter(
    ({ native, target }) => !native || inventory.get(formatTable(target))?.lacksSSTables,
  );
  const unfit = await findUnsavable(cluster, new Topology(nodes), targetsOf(needFiles));
  if (unfit.size > 0) {
    throw invalid(
      `SSTables cannot be loaded into logstor tables, or into keyspaces stored in S3 or GCS (${firstFew([...unfit.keys()])}); restore into ordinary tables`,
    );
  }
}
