import { mapSettled } from '../../../../common/concurrency.ts';
import { invalid } from '../../../../common/errors.ts';
import { parseToken } from '../../../../common/tables/token.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import type { BackupNode } from '../../../catalogue/stored-backup.ts';
import { gapsIn, percentOfRing } from '../../../cluster/coverage.ts';
import { simpleRing } from '../../../cluster/ring.ts';
import { ignoresDatacenters, replicaCount } from '../../../schema/replication.ts';
import type { Schema } from '../../../schema/schema.ts';
import { usableNodes } from './backup-gaps.ts';
import { indexNode, INDEXED_AT_ONCE } from './index-sources.ts';
import { tolerate, type Planning, type TablePair } from './restore-plan.ts';

/**
 * `--dc-mapping` leaves out the files of whole datacenters, but a `SimpleStrategy` keyspace has its
 * rows on any node. Refuses unless the rest of the backup holds all of them.
 */
export async function checkCoverage(
  planning: Planning,
  pairs: readonly TablePair[],
  saved: Schema,
): Promise<void> {
  const { backup, options, ownTables } = planning;
  const all = new Set([
    ...backup.nodes.map(({ hostId }) => hostId),
    ...(backup.record?.nodes ?? []).map(({ node_id }) => node_id),
  ]);
  const taken = new Set(usableNodes(backup, options.dcMapping).map(({ hostId }) => hostId));
  if (options.dcMapping.size === 0 || taken.size === all.size) return;

  const absent = all.size - taken.size + (backup.record?.down_nodes.length ?? 0);
  const names = pairs
    .filter(({ source }) => !ownTables.purposeOf(source))
    .map(({ source }) => source.keyspace);
  const atRisk = [...new Set(names)]
    .flatMap((name) => saved.find('keyspace', name) ?? [])
    .filter((keyspace) => ignoresDatacenters(keyspace) && replicaCount(keyspace) <= absent);
  if (atRisk.length === 0) return;

  const tokens = await readTokens(planning, usableNodes(backup, new Map()));
  const knowsRing = tokens.size === taken.size + absent;
  const problems = atRisk.flatMap((keyspace) => {
    const gaps = gapsIn(simpleRing(tokens, replicaCount(keyspace)), taken);
    if (knowsRing && gaps.length === 0) return [];
    const share = knowsRing
      ? `${percentOfRing(gaps)}% of keyspace ${keyspace.name} is`
      : `part of keyspace ${keyspace.name} may be`;
    return `${share} only on nodes that --dc-mapping leaves out, since it has SimpleStrategy`;
  });
  if (problems.length > 0 && !options.allow_partial) {
    throw invalid(
      `backup ${backup.tag} cannot be restored in full: ${firstFew(problems)}; restore such keyspaces without --dc-mapping, or restore the rest with --allow-partial`,
    );
  }
  tolerate(planning, problems);
}

async function readTokens(
  planning: Planning,
  nodes: readonly BackupNode[],
): Promise<Map<string, bigint[]>> {
  const read = await mapSettled(
    nodes,
    async (node) => {
      const index = await indexNode(planning, node, { site: node.site, tables: [] });
      return [node.hostId, index.node.tokens.map(parseToken)] as const;
    },
    INDEXED_AT_ONCE,
  );
  return new Map(read);
}
