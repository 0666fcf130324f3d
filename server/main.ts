import { collectDefaultMetrics, Registry } from 'prom-client';
import type { Daemon } from '../common/service/daemon.ts';
import { createLogger, type Logger } from '../common/service/logger.ts';
import { systemClock, type Clock } from '../common/time/clock.ts';
import { VERSION } from '../common/version.ts';
import { AuditLog } from './api/access/audit-log.ts';
import { Listeners, type Addresses } from './api/listeners.ts';
import { createManagerApi } from './api/manager-api.ts';
import { createMetricsApi } from './api/metrics-api.ts';
import { accessRoutes } from './api/routes/access.ts';
import { backupRoutes } from './api/routes/backups.ts';
import { clusterRoutes } from './api/routes/clusters.ts';
import { repairRoutes } from './api/routes/repairs.ts';
import { reportRoutes } from './api/routes/report.ts';
import { runRoutes } from './api/routes/runs.ts';
import { suspendRoutes } from './api/routes/suspended.ts';
import { taskRoutes } from './api/routes/tasks.ts';
import { timelineRoutes } from './api/routes/timeline.ts';
import { BucketTurns } from './catalogue/bucket-turns.ts';
import { Catalogue } from './catalogue/catalogue.ts';
import { DrillLog } from './catalogue/drill-log.ts';
import { Findings } from './catalogue/findings.ts';
import { Pins } from './catalogue/pins.ts';
import { AgentConnections } from './cluster/agent-transport.ts';
import { AgentTrust } from './cluster/agent-trust.ts';
import { sweepJournals } from './cluster/journal-sweeper.ts';
import { Journal } from './cluster/journal.ts';
import { ClusterRegistry } from './cluster/registry.ts';
import { tabletBalancing } from './cluster/tablet-balancing.ts';
import type { ServerConfig } from './config.ts';
import { steadyClock } from './leadership/election.ts';
import { registerDrillMetrics } from './monitoring/drill-metrics.ts';
import { registerReportMetrics } from './monitoring/report/metrics.ts';
import { ScrapeTargets } from './monitoring/scrape-targets.ts';
import { registerServerMetrics } from './monitoring/server-metrics.ts';
import { Notifier } from './monitoring/webhooks/notifier.ts';
import { announceEpoch } from './peers/announce-epoch.ts';
import { checkSharedState } from './peers/check-state.ts';
import { Member, type Seat } from './peers/member.ts';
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
import { loadServerKey, type ServerKey } from './store/server-key.ts';
import type { SharedState } from './store/shared-state.ts';
import { SqliteStore, stateFilePath } from './store/sqlite/sqlite-store.ts';
import type { Store } from './store/store.ts';
import { createBackupKind } from './tasks/backup/kind.ts';
import { BackupLibrary } from './tasks/backup/library.ts';
import { BackupMetrics } from './tasks/backup/metrics.ts';
import { TagIssuer } from './tasks/backup/plan/tags.ts';
import type { BackupNeeds } from './tasks/backup/run-state.ts';
import { SafetyBackups } from './tasks/backup/safety-backup.ts';
import { ClusterLifecycle } from './tasks/cluster-lifecycle.ts';
import { DefaultTasks } from './tasks/default-tasks.ts';
import { createDrillKind } from './tasks/drill/kind.ts';
import { createHealthcheckKind } from './tasks/health/kind.ts';
import { createRepairKind, createTabletRepairKind } from './tasks/repair/kind.ts';
import { RepairService } from './tasks/repair/repair-service.ts';
import {
  readLeftovers,
  tablesBeingRestored,
  withRestoreSettings,
} from './tasks/restore/changes/leftovers.ts';
import { createRestoreKinds } from './tasks/restore/kind.ts';
import type { RestoreNeeds } from './tasks/restore/run-state.ts';
import { createSuspendKind } from './tasks/suspend/kind.ts';
import { Suspender } from './tasks/suspend/suspender.ts';
import { Suspensions } from './tasks/suspend/suspensions.ts';
import { createValidateKind } from './tasks/validate/kind.ts';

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
  const { clock, log, key } = around;
  const { store, mandate, ports } = seat;
  const metrics = new Registry();

  const agents = new AgentConnections(config.agent_client, mandate);
  const trust = new AgentTrust(store, config.agent_client);
  const clusters = new ClusterRegistry(store, agents, key, trust);
  const journal = new Journal(store, clock);
  journal.register(tabletBalancing);

  const suspensions = new Suspensions(store);
  const isHeld = (task: Task): boolean => suspensions.holds(task);
  const kinds = new TaskKinds();
  const history = new RunHistory(store);
  const records = new TaskRecords(store, history);
  const runner = new Runner({ store, records, history, kinds, clock, log });
  const scheduler = new Scheduler({ records, kinds, runner, isHeld, clock, log });
  const tasks = new TaskService({ records, kinds, scheduler, isHeld, clock, log });

  const findings = new Findings(store);
  const catalogue = new Catalogue(findings);
  const pins = new Pins(store, records);
  const turns = new BucketTurns();
  const tags = new TagIssuer();
  const drills = new DrillLog(store, records);

  const suspender = new Suspender({ suspensions, records, scheduler, clock });
  const repairs = new RepairService({ clusters, store, clock, metrics, log }, config.repair);
  const backupNeeds: BackupNeeds = {
    clusters,
    journal,
    tasks: records,
    catalogue,
    findings,
    pins,
    turns,
    metrics: new BackupMetrics(metrics),
    store,
    tablesBeingRestored: (id) => tablesBeingRestored({ journal, store }, id),
    tablesLookingRestored: async (cluster, tables, capabilities) =>
      withRestoreSettings(tables, capabilities, await readLeftovers(journal, cluster)),
    clock,
    config: config.backup,
  };
  const restoreNeeds: RestoreNeeds = {
    clusters,
    journal,
    tasks: records,
    catalogue,
    findings,
    pins,
    repairs,
    store,
    clock,
    minFreePercent: config.restore.disk_space_free_min_percent,
    safetyBackups: new SafetyBackups(backupNeeds, tags),
  };
  const probeTimeoutMs = config.healthcheck.max_timeout;
  kinds.register(
    createHealthcheckKind({ clusters, metrics, timeoutMs: probeTimeoutMs }),
    createSuspendKind(suspender),
    createBackupKind(backupNeeds, tags),
    createValidateKind({ clusters, tasks: records, catalogue, findings, turns, clock }),
    createRepairKind({ clusters, journal, repairs, clock }),
    createTabletRepairKind({ clusters, journal, repairs, clock }),
    ...createRestoreKinds(restoreNeeds, metrics),
    createDrillKind({ ...restoreNeeds, drills }),
    ...(around.kinds ?? []),
  );
  const defaultTasks = new DefaultTasks(tasks, records, config.healthcheck);
  const lifecycle = new ClusterLifecycle({
    clusters,
    journal,
    records,
    kinds,
    tasks,
    defaultTasks,
    scheduler,
    suspensions,
  });

  const backupGraceMs = config.report.backup_grace;
  registerServerMetrics(metrics, { clusters, records, suspensions });
  registerReportMetrics(metrics, {
    clusters,
    records,
    journal,
    findings,
    store,
    clock,
    backupGraceMs,
  });
  registerDrillMetrics(metrics, { clusters, drills });
  if (config.prometheus && !mandate) collectDefaultMetrics({ register: metrics });
  const notifier = new Notifier(
    { clusters, records, repairs, drills, metrics, store, clock, log },
    config.webhooks,
    backupGraceMs,
  );

  const audit = new AuditLog({ store, clock, log }, config.access.audit_retention);
  const routes = [
    clusterRoutes({ clusters, lifecycle, clock }, probeTimeoutMs),
    taskRoutes({ clusters, tasks, records, scheduler, suspensions, clock }),
    runRoutes({ clusters, tasks, records, history, kinds, runner, journal }),
    timelineRoutes({ clusters, records, history, scheduler, clock }),
    suspendRoutes({ clusters, suspensions, suspender, journal, records }),
    accessRoutes(audit),
    backupRoutes(clusters, new BackupLibrary(backupNeeds)),
    repairRoutes(clusters, repairs),
    reportRoutes({
      clusters,
      records,
      history,
      journal,
      suspensions,
      repairs,
      drills,
      catalogue,
      findings,
      store,
      clock,
      backupGraceMs,
      probeTimeoutMs,
    }),
  ];

  const shutdown = new AbortController();
  let notifying: Promise<void> | undefined;
  async function close(): Promise<void> {
    shutdown.abort();
    await Promise.all([scheduler.close(), ports.close(), notifying]);
    agents.close();
    await store.close();
  }

  try {
    await refuseMovedState(store);
    for (const complaint of await clusters.sealSecrets()) log.error(complaint);
    const clusterIds = (await clusters.list()).map(({ id }) => id);
    await suspensions.load();
    await records.load(clusterIds);
    await scheduler.recover();
    await Promise.all(clusterIds.map((id) => defaultTasks.ensureHealthChecks(id)));

    // A server that cannot get its ports must not have touched a cluster.
    await ports.open({
      managerApi: (https) =>
        createManagerApi({ routes, access: config.access, key, audit, log }, https),
      metricsApi: createMetricsApi(metrics, new ScrapeTargets(clusters, log), log),
      metrics,
    });
    if (mandate) void announceEpoch(clusters, shutdown.signal);
    scheduler.start();
    void sweepJournals({ clusters, journal, clock, log }, shutdown.signal);
    notifying = notifier.run(shutdown.signal);
    if (config.prometheus || config.webhooks.length > 0)
      void repairs.watchDeadlines(shutdown.signal);
  } catch (error) {
    await close();
    throw error;
  }
  return { close };
}
