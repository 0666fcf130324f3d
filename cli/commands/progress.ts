import { invalid } from '../../common/errors.ts';
import { compileGlob } from '../../common/text/glob.ts';
import { hasProgress } from '../../openapi/manager-api/run-gauge.ts';
import { REFERENCE_HELP, resolveTask, taskArgument } from '../api/resolve-task.ts';
import { clusterFlag, jsonFlag } from '../flags/common-flags.ts';
import { list, text, toggle } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';
import { renderProgress } from '../render/progress.ts';
import { print, printJson } from '../terminal.ts';
import { failUnlessDone, followTask } from '../wait/follow-task.ts';

export const progress = defineCommand({
  name: 'progress',
  summary: 'Show how far a run has come',
  description: [
    REFERENCE_HELP,
    "Without --follow, the exit code does not depend on the run's status.",
  ],
  examples: [
    'progress -c prod backup/nightly',
    'progress -c prod repair/all-weekly --follow',
    'progress -c prod backup/nightly --run ~1 --details -K shop',
  ],
  argument: taskArgument,
  flags: {
    ...clusterFlag,
    run: text('run', 'a run ID, latest, or ~N for N runs before the latest (default: latest)'),
    details: toggle('add tables for each node or keyspace'),
    keyspace: list('show only the keyspaces that match these glob patterns', { short: 'K' }),
    host: list('show only the nodes whose addresses match these glob patterns'),
    follow: toggle('show progress until the task ends, then the report; exit 1 unless it is DONE', {
      short: 'f',
    }),
    ...jsonFlag,
  },
  async run({ api, flags, argument }) {
    const { run = 'latest', follow } = flags;
    if (follow && run !== 'latest') throw invalid('--follow works only with the latest run');
    const view = {
      details: flags.details ?? false,
      showsHost: rowFilter(flags.host),
      showsKeyspace: rowFilter(flags.keyspace),
    };
    const cluster = api.cluster(flags.cluster);
    const key = await resolveTask(cluster, argument);
    if (!hasProgress(key)) throw invalid(`unsupported task type ${key.type}`);
    const task = await cluster.task(key);

    const report = follow ? await followTask(cluster, task) : await cluster.progress(key, run);
    if (flags.json) printJson(report);
    else print(renderProgress(report, view));
    if (follow) failUnlessDone(task, report.run);
  },
});

/** A row shows if any plain pattern matches, or if there is none. `!` patterns are ignored. */
function rowFilter(patterns: readonly string[] = []): (name: string) => boolean {
  const matchers = patterns
    .map((pattern) => pattern.trim())
    .filter((pattern) => !pattern.startsWith('!'))
    .map(compileGlob);
  return (name) => matchers.length === 0 || matchers.some((matches) => matches(name));
}
