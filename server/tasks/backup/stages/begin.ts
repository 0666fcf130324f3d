import { crc32 } from 'node:zlib';
import { formatStorage } from '../../../../common/backup-format/location.ts';
import { BACKUP_RECORD_FORMAT } from '../../../../common/backup-format/manifest.ts';
import { snapshotTagAt, snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { type TableName } from '../../../../common/tables/table-name.ts';
import { MINUTE } from '../../../../common/time/duration.ts';
import { describeRestoring } from '../../../catalogue/shortfalls.ts';
import { resolveTarget, type Target } from '../plan/target.ts';
import { scopeOf, type Plan, type Run, type SideFiles } from '../run-state.ts';
import { noticeGap } from './gap.ts';
import type { SchemaFile } from './schema.ts';
import type { SnapshotTimes } from './snapshot.ts';

export interface Beginning {
  target: Target;
  tag: string;
  takenAt: number;
  restoring: TableName[];
  tombstonesOff: TableName[];
  gapSince?: string;
}

/** Checks all that can be checked, and chooses the tag. */
export async function begin(run: Run): Promise<Beginning> {
  const { needs, topology, signal } = run;
  run.progress.stage = 'INIT';
  const target = await resolveTarget(needs.store, run.cluster, topology, run.properties, signal);
  for (const warning of target.warnings) run.notice(warning);

  const locations = target.nodes.map(({ location }) => location);
  const since = run.beganAt.problem ? run.beganAt.now : needs.clock.now();
  // Only a tag that is not in the past can stand in the way of the new one.
  const { backups } = await needs.catalogue.list(
    topology,
    locations,
    { clusterId: run.clusterId, minTag: snapshotTagAt(since) },
    signal,
  );
  const now = run.beganAt.problem ? since : Math.max(since, needs.clock.now());
  const tag = run.tags.issue(backups[0]?.tag, now);
  const isAhead = snapshotTagTime(tag) > now + 5 * MINUTE;
  if (isAhead)
    run.notice(
      `the backup ${backups[0]?.tag} is dated in the future, and new tags must follow it; "sctool backup list" shows when each was taken`,
    );
  // By the selection, since a table may have been dropped to start its restore afresh.
  const restoring = (await needs.tablesBeingRestored(run.clusterId)).filter(
    run.properties.selection.has,
  );
  for (const doubt of describeRestoring(restoring))
    run.notice(
      `the backup ${doubt}; finish that restore, or give it up with "sctool restore rollback"`,
    );
  const stranded = await needs.tablesLookingRestored(
    run.cluster,
    target.tables,
    topology.capabilities,
  );
  const tombstonesOff = stranded.map(({ keyspace, table }) => ({ keyspace, table }));
  await run.checkpoints.clear();
  run.progress.begin(tag, target.dcs, target.nodes);
  const takenAt = isAhead ? now : snapshotTagTime(tag);
  return { target, tag, takenAt, restoring, tombstonesOff, gapSince: await noticeGap(run, now) };
}

export function planOf(
  run: Run,
  { target, tag, takenAt, restoring, tombstonesOff, gapSince }: Beginning,
  { schema, times, samples, roles }: SideFiles & { schema: SchemaFile[]; times: SnapshotTimes },
): Plan {
  return {
    tag,
    scope: scopeOf(run.properties),
    dcs: target.dcs,
    tables: target.tables.map(({ keyspace, table, replication }) => ({
      keyspace,
      table,
      usesTablets: replication === 'tablets',
    })),
    record: {
      format: BACKUP_RECORD_FORMAT,
      engine: target.nodes[0]?.description.product ?? '',
      nodes: target.nodes.map(({ hostId, dc, address, location }) => ({
        node_id: hostId,
        dc,
        ip: address,
        location: formatStorage(location),
        snapshot_began: times.get(hostId)?.began,
        snapshot_ended: times.get(hostId)?.ended,
      })),
      down_nodes: target.downNodes.map(({ hostId, dc, address }) => ({
        node_id: hostId,
        dc,
        ip: address,
      })),
      left_out: target.leftOut.length > 0 ? target.leftOut : undefined,
      taken_at: new Date(takenAt).toISOString(),
      gap_since: gapSince,
      ...target.thinSpots,
      restoring: restoring.length > 0 ? restoring : undefined,
      tombstones_off: tombstonesOff.length > 0 ? tombstonesOff : undefined,
      samples: samples && { size: samples.length, crc32: crc32(samples) },
      roles: roles && { size: roles.length, crc32: crc32(roles) },
      schema_files: schema.map(({ record }) => record),
    },
    reached: 'snapshot',
  };
}
