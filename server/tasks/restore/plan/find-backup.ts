import { formatStorage } from '../../../../common/backup-format/location.ts';
import { combineErrors, invalid, notFound } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { noSuchBackup, readSavedSchema } from '../../../catalogue/catalogue.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import type { OwnTables } from '../../../cluster/own-tables.ts';
import type { Topology } from '../../../cluster/topology.ts';
import { Schema } from '../../../schema/schema.ts';
import { LATEST, type RestoreOptions } from '../options.ts';
import { dcsOf, missingNodes, requireKeys } from './backup-gaps.ts';
import {
  endsBefore,
  explainPoint,
  noPointBefore,
  recoveryPointOf,
  refuseFuture,
} from './recovery-point.ts';
import type { PlanRequest } from './restore-plan.ts';

/** The properties that stand for `latest`, or for `at`, from now on. */
export async function fixLatest(
  request: PlanRequest,
): Promise<
  Pick<RestoreOptions, 'snapshot_tag' | 'source_cluster_id' | 'was_latest' | 'recovery_point'>
> {
  const { backup } = await findBackup(request, await request.cluster.readTopology(request.signal));
  return {
    snapshot_tag: backup.tag,
    source_cluster_id: backup.clusterId,
    was_latest: true,
    recovery_point: recoveryPointOf(backup, request.options.at),
  };
}

/** The one backup that the tag means, and for `latest` the others. Every location must be readable. */
export async function findBackup(
  request: PlanRequest,
  topology: Topology,
): Promise<{
  backup: StoredBackup;
  newer: StoredBackup[];
  older: StoredBackup[];
  remarks: string[];
}> {
  const { needs, options, signal } = request;
  const { snapshot_tag, source_cluster_id: clusterId, locations, at } = options;
  const tag = snapshot_tag === LATEST ? undefined : snapshot_tag;
  if (at && !tag) refuseFuture(at, needs.clock.now());
  const filter =
    tag && !options.was_latest ? { clusterId, minTag: tag, maxTag: tag } : { clusterId };
  const listing = await needs.catalogue.list(topology, locations, filter, signal);
  if (listing.errors.length > 0) throw combineErrors(listing.errors);
  // A safety backup holds the very state that somebody wanted to be rid of.
  const listed = listing.backups
    .filter((one) => one.state !== 'withdrawn' && (!one.record?.safety || one.tag === tag))
    .sort((a, b) => b.placeInTime - a.placeInTime);
  const where = [...new Set(locations.map(formatStorage))].join(', ');
  const clusterIds = [...new Set(listed.map((backup) => backup.clusterId))].sort();
  if (clusterIds.length > 1) {
    throw invalid(
      `${where} holds matching backups of several clusters; give --source-cluster-id with one of ${clusterIds.join(', ')}`,
    );
  }
  const isInTime = (one: StoredBackup): boolean => !at || one.tag === tag || endsBefore(one, at);
  const backups = listed.filter(isInTime);
  const later = listed.filter(
    (one) => !isInTime(one) && isComplete(one, request) && one.tables.some(options.selection.has),
  );
  // An older backup would be a surprise to someone who has only forgotten a key.
  for (const one of backups.filter((each) => each.tag === (tag ?? each.tag))) {
    requireKeys(one, options.dcMapping);
    if (isComplete(one, request)) break;
  }
  if (at && !tag && !backups.some((one) => isComplete(one, request)))
    throw noPointBefore(at, where, later);
  const [backup, other] =
    tag === undefined
      ? [await latestOf(backups, where, request, topology.ownTables)]
      : backups.filter((one) => one.tag === tag);
  if (!backup) throw noSuchBackup([snapshot_tag], locations);
  if (other)
    throw invalid(
      `tasks ${backup.taskId} and ${other.taskId} both have a backup ${tag} in ${where}`,
    );
  const others = backups.filter((one) => one === backup || isComplete(one, request));
  const place = others.indexOf(backup);
  return {
    backup,
    newer: others.slice(0, place),
    older: others.slice(place + 1),
    remarks: at ? explainPoint(backup, at, later) : [],
  };
}

/** The newest complete backup that has all of the selection. */
async function latestOf(
  backups: StoredBackup[],
  where: string,
  request: PlanRequest,
  ownTables: OwnTables,
): Promise<StoredBackup> {
  const { options } = request;
  const complete = backups.filter((backup) => isComplete(backup, request));
  // Tasks may back up different tables. One that none of them takes any more cannot be wanted.
  const wanted = [...groupBy(complete, ({ taskId }) => taskId).values()]
    .flatMap(([newest]) => newest?.tables ?? [])
    .filter((name) => !ownTables.purposeOf(name) && options.selection.has(name));
  // A pattern that no backup has is a slip, which the plan explains.
  const slips = options.selection.lackingIn(complete.flatMap(({ tables }) => tables));
  for (const backup of complete) {
    if (backup.record?.restoring?.some(options.selection.has) && options.restore_tables) continue;
    const hasAll = options.selection.lackingIn(backup.tables).length === slips.length;
    if (hasAll && (await covers(backup, wanted, request))) return backup;
  }
  const damaged = backups.find(({ state }) => state === 'damaged');
  const partialAdvice = damaged
    ? `, or restore what is left of the damaged one with -T ${damaged.tag} --allow-partial`
    : '';
  throw notFound(
    complete.length === 0
      ? `${where} holds no complete backup${options.restore_schema ? ' with a schema' : ''}; see "sctool backup list"${partialAdvice}`
      : `no single complete backup in ${where} has all the selected tables whole; narrow --keyspace, or give a tag from "sctool backup list"`,
  );
}

function isComplete(backup: StoredBackup, { options }: PlanRequest): boolean {
  const { dcMapping, restore_schema } = options;
  const gaps = missingNodes(backup, dcMapping);
  const isWholeElsewhere = missingNodes(backup, new Map()).length === 0;
  // A backup that lacks nodes is judged by the selected datacenters alone.
  const isSound = isWholeElsewhere ? backup.state === 'complete' : gaps.length === 0;
  const hasDcs = [...dcMapping.keys()].every((dc) => dcsOf(backup).includes(dc));
  const hasSchema =
    backup.schemaFiles.length > 0 ||
    backup.tables.some(({ keyspace }) => keyspace === 'system_schema');
  return isSound && hasDcs && (hasSchema || !restore_schema);
}

async function covers(
  backup: StoredBackup,
  wanted: TableName[],
  { signal }: PlanRequest,
): Promise<boolean> {
  const held = new Set(backup.tables.map(formatTable));
  const lacking = wanted.filter((table) => !held.has(formatTable(table)));
  if (lacking.length === 0) return true;
  // It need not have a table that did not exist when it was taken.
  const { cql } = await readSavedSchema(backup, signal);
  const schema = cql && Schema.parse(cql.map((row) => row.cql_stmt));
  return schema !== undefined && lacking.every((table) => !schema.table(table));
}
