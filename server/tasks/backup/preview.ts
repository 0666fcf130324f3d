import { formatLocation, formatStorage } from '../../../common/backup-format/location.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { sumOf } from '../../../common/sum.ts';
import type { BackupTarget } from '../../../openapi/manager-api/backup.ts';
import { orAbsent } from '../../../openapi/manager-api/wire-values.ts';
import { BACKUP_TYPE } from '../../catalogue/backup-tasks.ts';
import { policiesOf, reasonsToKeep, type Retained } from '../../catalogue/retention.ts';
import { tierFieldsOf } from '../../catalogue/tiers.ts';
import { checkClock } from '../../cluster/clock-check.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { Schedule } from '../../scheduler/schedule.ts';
import type { TaskSpec } from '../../scheduler/task-kind.ts';
import { measureOnNodes } from '../../schema/live/table-sizes.ts';
import { formatDcLimit, type DcLimit } from '../dc-limit.ts';
import { changeThatStopsPurges } from './changes/node-snapshots.ts';
import type { BackupOptions } from './options.ts';
import { readCircumstances } from './plan/retention-circumstances.ts';
import { savesPasswords } from './plan/save-passwords.ts';
import { TagIssuer } from './plan/tags.ts';
import { resolveTarget, type Target } from './plan/target.ts';
import type { BackupNeeds } from './run-state.ts';

type PreviewNeeds = Pick<
  BackupNeeds,
  'catalogue' | 'tasks' | 'clock' | 'journal' | 'pins' | 'store'
>;

type PreviewedTask = TaskSpec<BackupOptions> & { schedule: Schedule };

export async function previewBackup(
  needs: PreviewNeeds,
  cluster: ClusterConnection,
  task: PreviewedTask,
  signal: AbortSignal,
): Promise<BackupTarget> {
  const { properties } = task;
  const topology = await cluster.readTopology(signal);
  const target = await resolveTarget(needs.store, cluster, topology, properties, signal);
  const sizes = await measureOnNodes(target.nodes, target.tables, signal);
  const limits = (list: DcLimit[]): string[] | undefined => orAbsent(list.map(formatDcLimit));
  return {
    units: target.units,
    dc: target.dcs,
    location: properties.locations.map(formatLocation),
    retention: properties.retention.count,
    retention_days: properties.retention.days,
    ...tierFieldsOf(properties.retention.tiers),
    rate_limit: properties.rateLimits.map(formatDcLimit),
    transfers: properties.transfers,
    snapshot_parallel: limits(properties.snapshotParallel),
    upload_parallel: limits(properties.uploadParallel),
    samples: properties.samples,
    encryption_keys: target.encryptionKeys,
    reencrypt: properties.reencrypt || undefined,
    continue: properties.continues,
    purge_only: properties.purgeOnly || undefined,
    skip_schema: properties.skipSchema || undefined,
    save_passwords: savesPasswords(properties, target) || undefined,
    method: properties.method,
    retention_lock_mode: properties.lockMode,
    override_retention_lock: properties.overrideLock,
    Size: sumOf(sizes, (size) => size),
    ...(await foreseeRetention(needs, { cluster, topology, target }, task, signal)),
    warnings: orAbsent(target.warnings),
  };
}

/** What retention would do with the finished backups, once this task has taken one more. */
async function foreseeRetention(
  { catalogue, tasks, clock, journal, pins }: PreviewNeeds,
  { cluster, topology, target }: { cluster: ClusterConnection; topology: Topology; target: Target },
  { clusterId, taskId, properties, schedule }: PreviewedTask,
  signal: AbortSignal,
): Promise<Pick<BackupTarget, 'expired_snapshots' | 'kept_snapshots'>> {
  if (await changeThatStopsPurges(journal, clusterId)) return {};
  const { backups } = await catalogue.list(topology, properties.locations, { clusterId }, signal);
  const policies = policiesOf(await tasks.tasksOfType(clusterId, BACKUP_TYPE));
  policies.set(taskId, { ...properties.retention, isLive: true, timeZone: schedule.timeZone });
  const circumstances = await readCircumstances(cluster, clock, signal);
  const takenAt = checkClock(topology, clock.now()).now;
  const planned: Retained = {
    taskId,
    tag: new TagIssuer().issue(backups[0]?.tag, takenAt),
    takenAt,
    placeInTime: takenAt,
    state: 'complete',
    storages: target.nodes.map(({ location }) => formatStorage(location)),
    tables: target.tables.map((table) => ({ ...table, size: 0 })),
  };
  const next = properties.purgeOnly ? [] : [planned];
  const verdicts = [...reasonsToKeep([...next, ...backups], policies, circumstances)].filter(
    ([backup]) => backup !== planned,
  );
  const tags = verdicts.flatMap(([{ tag }, reasons]) => (reasons.length > 0 ? [] : tag));
  const holders = await mapSettled(tags, (tag) => pins.holderOf(tag), 1);
  const kept = verdicts
    .filter(([backup, reasons]) => backup.taskId === taskId && reasons.length > 0)
    .map(([{ tag }, reasons]) => ({ snapshot_tag: tag, kept_for: reasons }));
  return {
    expired_snapshots: orAbsent(tags.filter((_, at) => !holders[at])),
    kept_snapshots: orAbsent(kept),
  };
}
