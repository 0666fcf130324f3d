import { tablePrefix } from '../../../common/backup-format/bucket-layout.ts';
import {
  formatLocation,
  formatStorage,
  parseLocation,
  type Location,
} from '../../../common/backup-format/location.ts';
import type { SchemaRow } from '../../../common/backup-format/schema-file.ts';
import { snapshotTagAt, snapshotTagTime } from '../../../common/backup-format/snapshot-tag.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { combineErrors, invalid, messageOf, notFound } from '../../../common/errors.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import { normalizeUuid } from '../../../common/text/uuid.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type {
  BackupFilesInfo,
  BackupListItem,
  BackupListQuery,
  BackupSchemaQuery,
} from '../../../openapi/manager-api/backup.ts';
import { listBackupFiles, type BackupFilter } from '../../../openapi/node-api/catalogue.ts';
import { BACKUP_TYPE, locationsOrDefault } from '../../catalogue/backup-tasks.ts';
import { cancelStrayJobs } from '../../catalogue/bucket-turns.ts';
import { noSuchBackup, readSavedSchema, type Listing } from '../../catalogue/catalogue.ts';
import { listItems, type Keeping } from '../../catalogue/list-items.ts';
import { replaceDeletedPoints } from '../../catalogue/newest-points.ts';
import { findRefusal, removeBackups } from '../../catalogue/removal.ts';
import { lastResorts, policiesOf, reasonsByPolicy } from '../../catalogue/retention.ts';
import { askSite } from '../../catalogue/sites.ts';
import type { StoredBackup } from '../../catalogue/stored-backup.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { TaskDirectory } from '../../scheduler/task-kind.ts';
import { clearSnapshots, discardResumable } from './changes/node-snapshots.ts';
import { readCircumstances } from './plan/retention-circumstances.ts';
import type { BackupNeeds } from './run-state.ts';

const NODES_AT_ONCE = 4;

type Warn = (warnings: string[]) => void;

type LibraryNeeds = Omit<BackupNeeds, 'config' | 'tablesBeingRestored' | 'tablesLookingRestored'>;

/** What operators do with stored backups outside any task. */
export class BackupLibrary {
  readonly #needs: LibraryNeeds;

  constructor(needs: LibraryNeeds) {
    this.#needs = needs;
  }

  list(clusterId: string, query: BackupListQuery, warn?: Warn): Promise<BackupListItem[]> {
    return this.#needs.clusters.use(clusterId, async (cluster) => {
      const { backups, errors, selection } = await this.#read(cluster, query, warn);
      // Of a part of the backups it cannot be told which are the newest.
      const isWhole = errors.length === 0 && !Object.values(tagRange(query)).some(Boolean);
      const whyKept = await this.#whyKept(cluster, isWhole ? backups : []);
      const items = listItems(
        backups,
        query.keyspace.length > 0 ? selection.has : undefined,
        whyKept,
      );
      if (items.length === 0 && errors.length > 0) throw combineErrors(errors);
      for (const item of items) {
        if (!item.safety) Object.assign(item, await this.#describeTask(item));
        if (errors.length > 0) item.warnings = errors.map(messageOf);
      }
      return items;
    });
  }

  /** One entry for each node that finished the backup. */
  files(clusterId: string, query: BackupListQuery, warn?: Warn): Promise<BackupFilesInfo[]> {
    return this.#needs.clusters.use(clusterId, async (cluster) => {
      const { backups, errors, locations } = await this.#read(cluster, query, warn);
      if (errors.length > 0) throw combineErrors(errors);
      const shares = backups
        .filter(({ state }) => state !== 'withdrawn')
        .flatMap((backup) =>
          backup.nodes.filter(({ kind }) => kind === 'final').map((node) => ({ backup, node })),
        );
      if (shares.length === 0 && query.snapshot_tag)
        throw noSuchBackup([query.snapshot_tag], locations);

      return mapSettled(
        shares,
        async ({ backup, node: { dc, hostId, site } }) => {
          const id = {
            clusterId: backup.clusterId,
            taskId: backup.taskId,
            tag: backup.tag,
            dc,
            hostId,
          };
          const request = { location: formatStorage(site.location), id, keyspace: query.keyspace };
          const { schema, tables } = await askSite(site, ({ agent }) =>
            agent.call(listBackupFiles, request),
          );
          const files = tables.map((table) => ({
            ...table,
            path: tablePrefix(id, table).slice(0, -1),
          }));
          return { location: formatLocation(site.location), schema, files };
        },
        NODES_AT_ONCE,
      );
    });
  }

  schema(clusterId: string, query: BackupSchemaQuery): Promise<SchemaRow[]> {
    return this.#needs.clusters.use(clusterId, async (cluster) => {
      const backup = await this.#needs.catalogue.find(
        await cluster.readTopology(),
        [parseLocation(query.location)],
        {
          tag: query.snapshot_tag,
          clusterId: queriedCluster(cluster, query.query_cluster_id),
          taskId: query.query_task_id,
        },
      );
      const { cql } = await readSavedSchema(backup);
      if (!cql) throw notFound(`backup ${backup.tag} has no CQL schema file`);
      return cql;
    });
  }

  /** Deletes all of these backups of the cluster, or none if any is locked or in use. */
  async delete(clusterId: string, tags: string[], givenLocations: string[]): Promise<void> {
    const { tasks, catalogue, journal, pins, findings, metrics } = this.#needs;
    if (tags.length === 0) throw invalid('missing snapshot tags; give them with --snapshot-tag');
    for (const tag of tags) snapshotTagTime(tag);
    const locations = await locationsOrDefault(tasks, clusterId, givenLocations);
    await this.#inTurn(clusterId, async (cluster) => {
      const topology = await cluster.readTopology();
      await cancelStrayJobs(clusterId, topology);
      const { backups, errors } = await catalogue.list(topology, locations, { clusterId });
      if (errors.length > 0) throw combineErrors(errors);
      const doomed = backups.filter(({ tag }) => tags.includes(tag));
      if (doomed.length === 0) throw noSuchBackup(tags, locations);
      const refusals = await mapSettled(doomed, (backup) => findRefusal(pins, backup), 1);
      if (refusals.some(Boolean)) throw combineErrors(refusals.filter(Boolean));

      // Snapshots on a node that is down stay in the journal, which tries again.
      await discardResumable(journal, cluster, ({ tag }) => tags.includes(tag)).catch(
        () => undefined,
      );
      const left = await removeBackups({ pins, findings, onSweep: metrics.showSweep }, doomed);
      await replaceDeletedPoints(this.#needs.store, doomed, backups);
      if (left.length > 0) throw combineErrors(left);
    });
  }

  deleteLocalSnapshots(clusterId: string): Promise<void> {
    return this.#inTurn(clusterId, async (cluster) => {
      await discardResumable(this.#needs.journal, cluster, () => true).catch(() => undefined);
      await mapSettled((await cluster.readTopology()).live, (node) => clearSnapshots(node, []));
    });
  }

  async #describeTask({
    cluster_id: clusterId,
    task_id: taskId,
  }: BackupListItem): Promise<Pick<BackupListItem, 'tiered' | 'safety' | 'unknown_task'>> {
    const find = async (type: string): ReturnType<TaskDirectory['tasksOfType']> =>
      (await this.#needs.tasks.tasksOfType(clusterId, type)).filter(({ id }) => id === taskId);
    const own = await find(BACKUP_TYPE);
    if (own.length > 0) return policiesOf(own).get(taskId)?.tiers ? { tiered: true } : {};
    // An unfinished safety backup has no record yet that would say what it is.
    return (await find('restore')).length > 0 ? { safety: true } : { unknown_task: true };
  }

  /** Why each finished backup of the cluster's tasks stays. */
  async #whyKept(
    cluster: ClusterConnection,
    backups: readonly StoredBackup[],
  ): Promise<Map<StoredBackup, Keeping>> {
    const { tasks, clock } = this.#needs;
    const own = backups.filter(({ clusterId }) => clusterId === cluster.settings.id);
    const policies = policiesOf(await tasks.tasksOfType(cluster.settings.id, BACKUP_TYPE));
    const reasons = [...reasonsByPolicy(own, policies, clock.now())].filter(([{ taskId }]) =>
      policies.has(taskId),
    );
    // Only an expired backup is worth asking the cluster for its tables.
    const resorts = reasons.some(([, rules]) => rules.length === 0)
      ? lastResorts(own, policies, (await readCircumstances(cluster, clock)).exists)
      : undefined;
    return new Map(
      reasons.map(([backup, rules]): [StoredBackup, Keeping] => {
        const kept = rules.length === 0 ? resorts?.get(backup) : undefined;
        return [backup, kept ? { kept, kept_for: ['last-resort'] } : { kept_for: rules }];
      }),
    );
  }

  #inTurn(clusterId: string, work: (cluster: ClusterConnection) => Promise<void>): Promise<void> {
    const { turns, clusters } = this.#needs;
    return turns.takeNow(clusterId, 'a deletion of backups', () => clusters.use(clusterId, work));
  }

  async #read(
    cluster: ClusterConnection,
    query: BackupListQuery,
    warn?: Warn,
  ): Promise<Listing & { locations: Location[]; selection: TableSelection }> {
    const selection = new TableSelection(query.keyspace);
    const { tasks, catalogue } = this.#needs;
    const locations = await locationsOrDefault(tasks, cluster.settings.id, query.locations);
    const filter = {
      clusterId: queriedCluster(cluster, query.query_cluster_id),
      ...tagRange(query),
    };
    const listing = await catalogue.list(await cluster.readTopology(), locations, filter);
    const tables = listing.backups.flatMap((backup) => backup.tables);
    if (tables.length > 0) warn?.(selection.warnings(tables));
    return { ...listing, locations, selection };
  }
}

function queriedCluster(
  { settings }: ClusterConnection,
  reference: string | undefined,
): string | undefined {
  if (reference === undefined) return undefined;
  const id = reference === settings.name ? settings.id : normalizeUuid(reference);
  if (id !== undefined) return id;
  throw invalid(`query_cluster_id: ${reference} is neither a UUID nor this cluster's name`);
}

function tagRange({ snapshot_tag: tag, min_date, max_date }: BackupListQuery): BackupFilter {
  // Go clients send the year 1 for a time that is unset.
  const timeOf = (text?: string): number[] =>
    text && Date.parse(text) > 0 ? [Date.parse(text)] : [];
  const exact = tag === undefined ? [] : [snapshotTagTime(tag)];
  const lower = [...exact, ...timeOf(min_date)];
  const upper = [...exact, ...timeOf(max_date)];
  return {
    minTag:
      lower.length > 0 ? snapshotTagAt(Math.ceil(Math.max(...lower) / SECOND) * SECOND) : undefined,
    maxTag: upper.length > 0 ? snapshotTagAt(Math.min(...upper)) : undefined,
  };
}
