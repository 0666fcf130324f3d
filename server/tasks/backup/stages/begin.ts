import { formatStorage } from '../../../../common/backup-format/location.ts';
import { BACKUP_RECORD_FORMAT } from '../../../../common/backup-format/manifest.ts';
import { snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { MINUTE } from '../../../../common/time/duration.ts';
import { resolveTarget, type Target } from '../plan/target.ts';
import { scopeOf, type Plan, type Run } from '../run-state.ts';
import type { SchemaFile } from './schema.ts';

/** Checks all that can be checked, and chooses the tag. */
export async function begin(run: Run): Promise<{ target: Target; tag: string }> {
  const { needs, topology, signal } = run;
  run.progress.stage = 'INIT';
  const target = await resolveTarget(run.cluster, topology, run.properties, signal);
  for (const warning of target.warnings) run.notice(warning);

  const locations = target.nodes.map(({ location }) => location);
  const { backups } = await needs.catalogue.list(
    topology,
    locations,
    { clusterId: run.clusterId },
    signal,
  );
  const latest = backups[0]?.tag;
  if (latest !== undefined && snapshotTagTime(latest) > needs.clock.now() + 5 * MINUTE) {
    run.notice(
      `the backup ${latest} is dated in the future, and new tags must follow it; check the server's clock`,
    );
  }
  const tag = run.tags.issue(latest);
  await run.checkpoints.clear();
  run.progress.begin(tag, target.dcs, target.nodes);
  return { target, tag };
}

export function planOf(run: Run, target: Target, tag: string, schema: SchemaFile[]): Plan {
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
      })),
      down_nodes: target.downNodes.map(({ hostId, dc, address }) => ({
        node_id: hostId,
        dc,
        ip: address,
      })),
      left_out: target.leftOut.length > 0 ? target.leftOut : undefined,
      schema_files: schema.map(({ record }) => record),
    },
    reached: 'snapshot',
  };
}
