import { mapSettled } from '../../../../common/concurrency.ts';
import { invalid } from '../../../../common/errors.ts';
import { sumOf } from '../../../../common/sum.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { parseToken } from '../../../../common/tables/token.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import type { BackupNode } from '../../../catalogue/stored-backup.ts';
import { gapsIn, shareOf } from '../../../cluster/coverage.ts';
import { simpleRing } from '../../../cluster/ring.ts';
import { ignoresDatacenters, replicaCount } from '../../../schema/replication.ts';
import type { Schema } from '../../../schema/schema.ts';
import { dcsOf, usableNodes } from './backup-gaps.ts';
import { indexNode, INDEXED_AT_ONCE } from './index-sources.ts';
import { tolerate, type Planning, type TablePair } from './restore-plan.ts';

/** `--dc-mapping` leaves out the files of whole datacenters. Refuses unless the rest hold every row. */
export async function checkCoverage(
  planning: Planning,
  pairs: readonly TablePair[],
  saved: Schema,
): Promise<void> {
  const { backup, options, ownTables } = planning;
  if (options.dcMapping.size === 0 || dcsOf(backup).every((dc) => options.dcMapping.has(dc)))
    return;
  const tables = pairs.map(({ source }) => source).filter((table) => !ownTables.purposeOf(table));
  const gaps = backup.record?.spread
    ? gapsByRecord(planning, tables)
    : await gapsBySchema(planning, tables, saved);
  const problems = gaps.map(({ subject, share }) => {
    // Rounded up, so that no gap reads as 0%.
    const amount =
      share === undefined
        ? `part of ${subject} may be`
        : `${Math.min(Math.ceil(100 * share), 100)}% of ${subject} is`;
    return `${amount} only on nodes that --dc-mapping leaves out`;
  });
  if (problems.length > 0 && !options.allow_partial) {
    throw invalid(
      `backup ${backup.tag} cannot be restored in full: ${firstFew(problems)}; restore such keyspaces without --dc-mapping, or restore the rest with --allow-partial`,
    );
  }
  tolerate(planning, problems);
}

interface Gap {
  subject: string;
  /** Of the ring, if that can be told. */
  share?: number;
}

function gapsByRecord({ backup, options }: Planning, tables: readonly TableName[]): Gap[] {
  const wanted = new Set(tables.flatMap((table) => [table.keyspace, formatTable(table)]));
  return (backup.record?.spread ?? []).flatMap(({ keyspace, table, parts }) => {
    const name = table === undefined ? keyspace : formatTable({ keyspace, table });
    const lost = parts.filter(({ dcs }) => !dcs.some((dc) => options.dcMapping.has(dc)));
    if (!wanted.has(name) || lost.length === 0) return [];
    return {
      subject: `${table === undefined ? 'keyspace' : 'table'} ${name}`,
      share: sumOf(lost, ({ share }) => share),
    };
  });
}

/** A datacenter holds all of a keyspace or nothing, unless it has `SimpleStrategy` or nodes were down. */
async function gapsBySchema(
  planning: Planning,
  tables: readonly TableName[],
  saved: Schema,
): Promise<Gap[]> {
  const { backup, options } = planning;
  const down = backup.record?.down_nodes ?? [];
  const keyspaces = [...new Set(tables.map(({ keyspace }) => keyspace))].flatMap(
    (name) => saved.find('keyspace', name) ?? [],
  );
  const byDc = keyspaces
    .filter((keyspace) => !ignoresDatacenters(keyspace))
    .flatMap((keyspace): Gap[] => {
      const dcs = dcsOf(backup).filter((dc) => options.dcMapping.has(dc));
      const spare = (dc: string): number =>
        replicaCount(keyspace, new Set([dc])) - down.filter((node) => node.dc === dc).length;
      if (dcs.some((dc) => spare(dc) > 0)) return [];
      return [
        {
          subject: `keyspace ${keyspace.name}`,
          share: replicaCount(keyspace, new Set(dcs)) === 0 ? 1 : undefined,
        },
      ];
    });

  const all = new Set([
    ...backup.nodes.map(({ hostId }) => hostId),
    ...(backup.record?.nodes ?? []).map(({ node_id }) => node_id),
  ]);
  const taken = new Set(usableNodes(backup, options.dcMapping).map(({ hostId }) => hostId));
  const absent = all.size - taken.size + down.length;
  const atRisk = keyspaces.filter(
    (keyspace) => ignoresDatacenters(keyspace) && replicaCount(keyspace) <= absent,
  );
  if (atRisk.length === 0) return byDc;
  const tokens = await readTokens(planning, usableNodes(backup, new Map()));
  const knowsRing = tokens.size === taken.size + absent;
  return byDc.concat(
    atRisk.flatMap((keyspace) => {
      const gaps = gapsIn(simpleRing(tokens, replicaCount(keyspace)), taken);
      if (knowsRing && gaps.length === 0) return [];
      return { subject: `keyspace ${keyspace.name}`, share: knowsRing ? shareOf(gaps) : undefined };
    }),
  );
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
