import { collectDefaultMetrics, Registry } from 'prom-client';
import { systemClock, type Clock } from '../common/clock.ts';
import type { Daemon } from '../common/daemon.ts';
import { createLogger, type Logger } from '../common/logger.ts';
import { VERSION } from '../common/version.ts';
import { AuditLog } from './access/audit-log.ts';
import { loadServerKey, type ServerKey } from './access/server-key.ts';
import { accessRoutes } from './api/access.ts';
import type { ApiParts } from './api/api-parts.ts';
import { backupRoutes } from './api/backups.ts';
import { clusterRoutes } from './api/clusters.ts';
import { createManagerApi, type Routes } from './api/manager-api.ts';
import { repairRoutes } from './api/repairs.ts';
import { reportRoutes } from './api/report.ts';
import { runRoutes } from './api/runs.ts';
import { suspendRoutes } from './api/suspended.ts';
import { taskRoutes } from './api/tasks.ts';
import { timelineRoutes } from './api/timeline.ts';
import { createBackupKind } from './backup/backup-kind.ts';
import { BackupLibrary } from './backup/backup-library.ts';
import { createBackupParts } from './backup/parts.ts';
import { AgentConnections } from './cluster/agent-transport.ts';
import { AgentTrust } from './cluster/agent-trust.ts';
import { sweepJournals } from './cluster/journal-sweeper.ts';
import { Journal } from './cluster/journal.ts';
import { ClusterLifecycle } from './cluster/lifecycle.ts';
import { ClusterRegistry } from './cluster/registry.ts';
import { tabletBalancing } from './cluster/tablet-balancing.ts';
import type { ServerConfig } from './config.ts';
import { createHealthcheckKind } from './health/healthcheck-kind.ts';
import { announceEpoch } from './leadership/announce-epoch.ts';
import { checkSharedState } from './leadership/check-state.ts';
import { steadyClock } from './leadership/election.ts';
import { Member, type Seat } from './leadership/member.ts';
import type { SharedState } from './leadership/shared-state.ts';
import { Listeners, type Addresses } from './listeners.ts';
import { createMetricsApi } from './metrics/metrics-api.ts';
import { ScrapeTargets } from './metrics/scrape-targets.ts';
import { registerServerMetrics } from './metrics/server-metrics.ts';
import { createRepairKind, createTabletRepairKind } from './repair/repair-kinds.ts';
import { RepairService } from './repair/repair-service.ts';
import { registerReportMetrics } from './report/metrics.ts';
import { createRestoreKinds } from './restore/restore-kinds.ts';
import { DefaultTasks } from './scheduler/default-tasks.ts';
import { RunHistory } from './scheduler/run-history.ts';
import { Runner } from './scheduler/runner.ts';
import { Scheduler } from './scheduler/scheduler.ts';
import type { TaskKind } from './scheduler/task-kind.ts';
import { TaskKinds } from './scheduler/task-kinds.ts';
import { TaskRecords } from './scheduler/task-records.ts';
import { TaskService } from './scheduler/task-service.ts';
import type { Task } from './scheduler/task.ts';
import { openCqlState } from './store/cql/cql-state.ts';
import { refuseMovedState } from './store/move-records.ts';
import { SqliteStore, stateFilePath } from './store/sqlite/sqlite-store.ts';
import type { Store } from './store/store.ts';
import { createSuspendKind } from './suspend/suspend-kind.ts';
import { Suspender } from './suspend/suspender.ts';
import { Suspensions } from './suspend/suspensions.ts';
import { createValidateKind } from './validate/validate-kind.ts';
import { Notifier } from './webhooks/notifier.ts';

export interface RunningServer extends Daemon {
  addresses: Addresses;
}

/** Stand-ins for parts that the server would otherwise make itself. */
export interface ServerOverrides {
  clock?: Clock;
  log?: Logger;
  store?: Store;
  /** In place of the keyspace, with `database.hosts`. */
  openState?: () => Promise<SharedState>;
  /** In place of the built-in kinds of the same type. */
  kinds?: TaskKind[];
}

/** What outlasts a term as leader. */
interface Surroundings extends Pick<ServerOverrides, 'kinds'> {
  clock: Clock;
  log: Logger;
  key: ServerKey;
}

interface Parts extends ApiParts {
  store: Store;
  key: ServerKey;
  audit: AuditLog;
  agents: AgentConnections;
  defaultTasks: DefaultTasks;
  metrics: Registry;
  repairs: RepairService;
  log: Logger;
}

export async function startServer(
  config: ServerConfig,
  overrides: ServerOverrides = {},
): Promise<RunningServer> {
  const { clock = systemClock, log = createLogger(config.logger), kinds } = overrides;
  const around = { clock, log, kinds, key: await loadServerKey(config, log) };
  const ports = new Listeners(config, log);
  const server =
    config.database.hosts.length === 0
      ? await serve(config, around, {
          store: overrides.store ?? new SqliteStore(stateFilePath(config), clock),
          ports,
        })
      : await Member.start({
          ...around,
          config,
          ports,
          clock: overrides.clock ?? steadyClock,
          openState: overrides.openState ?? (() => openCqlState(config, clock, log)),
          checkState: (store) => checkSharedState(store, config, around),
          lead: (seat) => serve(config, around, seat),
        });
  const { addresses } = ports;
  log.info({ version: VERSION, data_dir: config.data_dir, ...addresses }, 'server started');
  return { addresses, close: () => server.close().then(() => log.info('server stopped')) };
}

/** Runs the tasks and answers the API: for as long as a lone server lives, or one of several leads. */
async function serve(config: ServerConfig, around: Surroundings, seat: Seat): Promise<Daemon> {
  const parts = buildParts(config, around, seat);
  const { clusters, scheduler, metrics, log } = parts;
  const shutdown = new AbortController();
  let notifying: Promise<void> | undefined;
  async function close(): Promise<void> {
    shutdown.abort();
    await Promise.all([scheduler.close(), seat.ports.close(), notifying]);
    parts.agents.close();
    await parts.store.close();
  }

  try {
    const routes = [
      clusterRoutes(parts, config.healthcheck.max_timeout),
      taskRoutes(parts),
      runRoutes(parts),
      timelineRoutes(parts),
      suspendRoutes(parts),
      accessRoutes(parts.audit),
      ...addTaskKinds(config, parts),
    ];
    parts.kinds.register(...(around.kinds ?? []));
    registerServerMetrics(metrics, parts);
    if (config.prometheus && !seat.mandate) collectDefaultMetrics({ register: metrics });
    const notifier = new Notifier(parts, config);
    const metricsApi = createMetricsApi(metrics, new ScrapeTargets(clusters, log), log);

    await refuseMovedState(parts.store);
    await loadState(parts);
    // A server that cannot get its ports must not have touched a cluster.
    const api = { ...parts, access: config.access, routes };
    await seat.ports.open({
      managerApi: (https) => createManagerApi(api, https),
      metricsApi,
      metrics,
    });
    if (seat.mandate) void announceEpoch(clusters, shutdown.signal);
    scheduler.start();
    void sweepJournals(parts, shutdown.signal);
    notifying = notifier.run(shutdown.signal);
    if (config.prometheus || config.webhooks.length > 0)
      void parts.repairs.watchDeadlines(shutdown.signal);
  } catch (error) {
    await close();
    throw error;
  }
  return { close };
}

/** Registers each kind of task with the changes that it makes, and returns the kinds' own routes. */
function addTaskKinds(config: ServerConfig, parts: Parts): Routes[] {
  const { kinds, journal } = parts;
  const routes: Routes[] = [];

  kinds.register(createHealthcheckKind({ ...parts, timeoutMs: config.healthcheck.max_timeout }));
  kinds.register(createSuspendKind(parts.suspender));

  const backups = createBackupParts(parts, config.backup);
  kinds.register(createBackupKind(backups), createValidateKind(backups));
  routes.push(backupRoutes(parts, new BackupLibrary(backups)));

  kinds.register(createRepairKind(parts), createTabletRepairKind(parts));
  routes.push(repairRoutes(parts, parts.repairs));

  const { store, repairs, metrics } = parts;
  const minFreePercent = config.restore.disk_space_free_min_percent;
  kinds.register(...createRestoreKinds({ ...backups, store, repairs, minFreePercent }, metrics));

  journal.register(tabletBalancing);

  const report = { ...parts, catalogue: backups.catalogue, findings: backups.findings, config };
  routes.push(reportRoutes(report));
  registerReportMetrics(metrics, report);

  return routes;
}

function buildParts(
  config: ServerConfig,
  { clock, log, key }: Surroundings,
  { store, mandate }: Seat,
): Parts {
  const agents = new AgentConnections(config.agent_client, mandate);
  const trust = new AgentTrust(store, config.agent_client);
  const clusters = new ClusterRegistry(store, agents, key, trust);
  const journal = new Journal(store, clock);
  const suspensions = new Suspensions(store);
  const history = new RunHistory(store);
  const records = new TaskRecords(store, history);
  const isHeld = (task: Task): boolean => suspensions.holds(task);
  const kinds = new TaskKinds();
  const base = {
    store,
    clock,
    log,
    agents,
    clusters,
    journal,
    suspensions,
    history,
    records,
    kinds,
  };

  const metrics = new Registry();
  const runner = new Runner(base);
  const scheduler = new Scheduler({ ...base, runner, isHeld });
  const tasks = new TaskService({ ...base, scheduler, isHeld });
  const suspender = new Suspender({ ...base, scheduler });
  const defaultTasks = new DefaultTasks(tasks, records, config.healthcheck);
  const lifecycle = new ClusterLifecycle({ ...base, scheduler, tasks, defaultTasks });
  return {
    ...base,
    key,
    audit: new AuditLog(base, config.access.audit_retention),
    runner,
    scheduler,
    tasks,
    suspender,
    defaultTasks,
    lifecycle,
    metrics,
    repairs: new RepairService({ ...base, metrics }, config.repair),
  };
}

async function loadState({
  clusters,
  suspensions,
  records,
  scheduler,
  defaultTasks,
  log,
}: Parts): Promise<void> {
  for (const complaint of await clusters.sealSecrets()) log.error(complaint);
  const clusterIds = (await clusters.list()).map(({ id }) => id);
  await suspensions.load();
  await records.load(clusterIds);
  await scheduler.recover();
  await Promise.all(clusterIds.map((id) => defaultTasks.ensureHealthChecks(id)));
}
