import { failed, kindOf, messageOf, notFound } from '../../common/errors.ts';
import { sctoolLine } from '../../common/text/suggested-command.ts';
import { referenceTo } from '../../common/text/task-reference.ts';
import { systemClock } from '../../common/time/clock.ts';
import { MINUTE, SECOND } from '../../common/time/duration.ts';
import { gaugeOf, hasProgress } from '../../openapi/manager-api/run-gauge.ts';
import type { RunProgressReply, RunReply } from '../../openapi/manager-api/run.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { isRunning } from '../../openapi/manager-api/wire-constants.ts';
import { ApiError } from '../api/api-error.ts';
import type { ClusterApi } from '../api/manager-api.ts';
import { type NamedTask } from '../api/resolve-task.ts';
import { printToStderr } from '../terminal.ts';
import { ProgressDisplay } from './progress-display.ts';
import { hasEnded, reasonToWait } from './run-state.ts';

const FIRST_POLL_MS = 50;
const SLOWEST_POLL_MS = SECOND;
/** Long enough for a server to restart, after which it continues the run. */
const OUTAGE_LIMIT_MS = MINUTE;
/** Between two runs a task can look idle for a moment. */
const IDLE_LIMIT_MS = 5 * SECOND;
const INTERRUPTED = 130;

interface Sighting {
  report: RunProgressReply | undefined;
  task: TaskListItem;
}

/**
 * Shows progress until the task has an outcome, across its retries, windows and server restarts.
 * `earlierRun` is the latest run from before the task was started, whose outcome does not count.
 */
export async function followTask(
  cluster: ClusterApi,
  key: NamedTask,
  earlierRun?: RunReply,
): Promise<RunProgressReply> {
  const display = new ProgressDisplay(referenceTo(key));
  const leave = (): void => {
    display.clear();
    printToStderr(
      `${referenceTo(key)} goes on. To stop it: ${sctoolLine('stop', { id: cluster.name }, referenceTo(key))}\n`,
    );
    process.exit(INTERRUPTED);
  };
  process.once('SIGINT', leave);
  try {
    return await pollUntilOutcome(cluster, key, earlierRun, display);
  } finally {
    process.off('SIGINT', leave);
    display.clear();
  }
}

async function pollUntilOutcome(
  cluster: ClusterApi,
  key: NamedTask,
  earlierRun: RunReply | undefined,
  display: ProgressDisplay,
): Promise<RunProgressReply> {
  const pause = growingPause();
  const failedRuns = new Set<string>();
  // A run under way is asked for by ID, or the next scheduled one could hide its outcome.
  let watched = 'latest';
  let lastBusy = Date.now();
  for (; ; await pause()) {
    const sighting = await throughOutage(display, () => look(cluster, key, watched));
    const { task } = sighting;
    const report = isOurs(sighting.report?.run, earlierRun) ? sighting.report : undefined;
    const run = report?.run;
    display.showNotices(run?.notices);
    if (run?.status === 'ERROR') failedRuns.add(run.id);
    if (report && hasEnded(report.run, task, failedRuns.size)) return report;

    watched = run && isRunning(run) ? run.id : 'latest';
    const reason = reasonToWait(run, task);
    if (report && isRunning(report.run)) display.showProgress(report.run, gaugeOf(report));
    else if (reason !== undefined) display.showWait(reason);

    if (reason !== undefined || isRunning(run) || isRunning(task)) lastBusy = Date.now();
    if (Date.now() - lastBusy > IDLE_LIMIT_MS) {
      throw failed(`${referenceTo(key)} is ${task.status} and is not scheduled to run`);
    }
  }
}

export function failUnlessDone(task: NamedTask, { status, cause }: RunReply): void {
  if (status === 'DONE') return;
  throw failed(`${referenceTo(task)} ended with ${status}${cause ? `: ${cause}` : ''}`);
}

export async function waitUntilIdle(cluster: ClusterApi, key: NamedTask): Promise<void> {
  const pause = growingPause();
  while (isRunning(await cluster.task(key))) await pause();
}

// The run is read first, so that what the scheduler plans is never older than the run's status.
async function look(cluster: ClusterApi, key: NamedTask, run: string): Promise<Sighting> {
  const report = await readRun(cluster, key, run).catch((error: unknown) => {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  });
  const task = await cluster.scheduledTask(key);
  if (!task) throw notFound(`${referenceTo(key)} was deleted`);
  return { report, task };
}

async function readRun(
  cluster: ClusterApi,
  key: NamedTask,
  run: string,
): Promise<RunProgressReply | undefined> {
  if (hasProgress(key)) return cluster.progress(key, run);
  const [latest] = await cluster.history(key, 1);
  return latest && { run: latest, progress: null };
}

function isOurs(run: RunReply | undefined, earlier: RunReply | undefined): boolean {
  if (!run || run.status === 'NEW') return false;
  // Successful health checks share one ID, so the start time is compared too.
  const isEarlier = run.id === earlier?.id && run.start_time === earlier.start_time;
  return !isEarlier || isRunning(earlier);
}

async function throughOutage<Result>(
  display: ProgressDisplay,
  call: () => Promise<Result>,
): Promise<Result> {
  const pause = growingPause();
  const deadline = Date.now() + OUTAGE_LIMIT_MS;
  for (; ; await pause()) {
    try {
      return await call();
    } catch (error) {
      const mayPass =
        error instanceof ApiError ? error.status >= 500 : kindOf(error) === 'unavailable';
      if (!mayPass) throw error;
      if (Date.now() > deadline) {
        throw failed(`the task's outcome is unknown: ${messageOf(error)}`, error);
      }
      display.showWait('waiting for the server to answer again');
    }
  }
}

function growingPause(): () => Promise<void> {
  let ms = FIRST_POLL_MS;
  return async () => {
    await systemClock.sleep(ms);
    ms = Math.min(ms * 1.25, SLOWEST_POLL_MS);
  };
}
