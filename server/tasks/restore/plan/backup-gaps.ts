import { snapshotTagAt, snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { invalid } from '../../../../common/errors.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { DAY } from '../../../../common/time/duration.ts';
import { describeLackingKeys, lackingKeysOf } from '../../../catalogue/backup-keys.ts';
import {
  describeLeftOut,
  describeLostQuorum,
  describeRestoring,
} from '../../../catalogue/shortfalls.ts';
import type { BackupNode, StoredBackup } from '../../../catalogue/stored-backup.ts';
import { Topology } from '../../../cluster/topology.ts';
import type { DcMapping } from '../../../schema/replication.ts';
import { tolerate, type Planning } from './restore-plan.ts';

// Far enough to meet the neighbours of a weekly backup.
const NEIGHBOURHOOD_MS = 8 * DAY;

function isSelected({ dc }: { dc: string }, mapping: DcMapping): boolean {
  return mapping.size === 0 || mapping.has(dc);
}

export function dcsOf({ nodes, record }: StoredBackup): string[] {
  return [...new Set([...nodes, ...(record?.nodes ?? [])].map(({ dc }) => dc))];
}

/** The nodes of the selected datacenters whose part of the backup can be read. */
export function usableNodes(backup: StoredBackup, mapping: DcMapping): BackupNode[] {
  return backup.nodes.filter(
    (node) => isSelected(node, mapping) && node.kind === 'final' && !node.unreadable,
  );
}

/** Why the others cannot. */
export function missingNodes({ nodes, record }: StoredBackup, mapping: DcMapping): string[] {
  const present = new Set(nodes.map(({ hostId }) => hostId));
  const unusable = nodes
    .filter((node) => isSelected(node, mapping))
    .flatMap(({ kind, hostId, unreadable }) =>
      kind === 'final' ? (unreadable ?? []) : `node ${hostId} did not finish its upload`,
    );
  const absent = (record?.nodes ?? [])
    .filter((node) => isSelected(node, mapping) && !present.has(node.node_id))
    .map(
      ({ node_id, ip, dc, location }) =>
        `the manifest of node ${node_id} (${ip}, ${dc}), which was written to ${location}, is missing from the given locations`,
    );
  return [...unusable, ...absent];
}

/** A key that is missing is no damage to work round: it can be put back. */
export function requireKeys(backup: StoredBackup, mapping: DcMapping): void {
  const lacking = lackingKeysOf(backup.nodes.filter((node) => isSelected(node, mapping)));
  if (!lacking) return;
  throw invalid(
    `backup ${backup.tag} ${describeLackingKeys(lacking)}; each agent's config file must name this very location under "encryption", with a key file that has it`,
  );
}

export async function checkBackupNodes(planning: Planning): Promise<void> {
  const { backup, nodes, options, warn } = planning;
  const targetDcs = [...new Set(nodes.map(({ dc }) => dc))];
  for (const [from, to] of options.dcMapping) {
    const refuse = (reason: string): Error => invalid(`--dc-mapping ${from}=${to}: ${reason}`);
    // The schema covers datacenters whose files were not backed up.
    if (!dcsOf(backup).includes(from) && !options.restore_schema) {
      throw refuse(`the backup has only ${dcsOf(backup).join(', ')}`);
    }
    if (!targetDcs.includes(to)) throw refuse(`the cluster has only ${targetDcs.join(', ')}`);
  }
  tolerate(planning, missingNodes(backup, options.dcMapping));
  if (!options.restore_tables) return;
  if (usableNodes(backup, options.dcMapping).length === 0) {
    throw invalid(
      `backup ${backup.tag} has no finished node in the selected datacenters; it covers ${dcsOf(backup).join(', ')}`,
    );
  }
  reportLeftOut(planning);
  const skipped = dcsOf(backup).filter((dc) => !isSelected({ dc }, options.dcMapping));
  if (skipped.length > 0) warn(`--dc-mapping leaves out the files of ${skipped.join(', ')}`);
  for (const node of backup.record?.down_nodes ?? []) {
    if (!isSelected(node, options.dcMapping)) continue;
    warn(`node ${node.ip} was down during the backup; writes that only it had are not in it`);
  }
  if (!backup.record) await compareWithNeighbours(planning);
}

function reportLeftOut({ backup, options, omit }: Planning): void {
  const isWanted = options.selection.has;
  const lacks = describeLeftOut(backup.record?.left_out?.filter(isWanted));
  if (lacks.length > 0 && !backup.tables.some(isWanted))
    throw invalid(`backup ${backup.tag} ${lacks.join('; ')}`);
  const { without_quorum: thin, restoring } = backup.record ?? {};
  const keyspaces = new Set(backup.tables.filter(isWanted).map(({ keyspace }) => keyspace));
  const doubts = [
    ...describeLostQuorum(thin?.filter((name) => keyspaces.has(name))),
    ...describeRestoring(restoring?.filter(isWanted)),
  ];
  for (const lack of [...lacks, ...doubts]) omit(`the backup ${lack}`);
  const off = backup.record?.tombstones_off?.filter(isWanted).map(formatTable) ?? [];
  if (off.length > 0)
    omit(
      `tombstone collection of ${summarize(off)} was off at the backup; if an unfinished restore left it so, rows are missing, and an earlier backup has them`,
    );
}

/** ScyllaDB Manager does not record which nodes took part, so only its other backups can tell. */
async function compareWithNeighbours(planning: Planning): Promise<void> {
  const { backup, nodes, options, needs, signal, warn } = planning;
  const takenAt = snapshotTagTime(backup.tag);
  const filter = {
    clusterId: backup.clusterId,
    minTag: snapshotTagAt(takenAt - NEIGHBOURHOOD_MS),
    maxTag: snapshotTagAt(takenAt + NEIGHBOURHOOD_MS),
  };
  const { backups } = await needs.catalogue.list(
    new Topology(nodes),
    options.locations,
    filter,
    signal,
  );
  const ofTask = backups.filter(({ taskId }) => taskId === backup.taskId);
  const neighbours = [
    ofTask.findLast(({ tag }) => tag > backup.tag),
    ofTask.find(({ tag }) => tag < backup.tag),
  ];
  const present = new Set(backup.nodes.map(({ hostId }) => hostId));
  const absent = neighbours
    .flatMap((neighbour) => neighbour?.nodes ?? [])
    .filter((node) => isSelected(node, options.dcMapping) && !present.has(node.hostId));
  for (const hostId of new Set(absent.map((node) => node.hostId))) {
    warn(
      `node ${hostId} is in the backup before or after this one, but not in this one; unless it was down or not in the cluster then, its manifest is lost`,
    );
  }
}
