import { formatStorage } from '../../../common/backup-format/location.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { groupBy } from '../../../common/group-by.ts';
import { summarize } from '../../../common/text/summarize.ts';
import type { NodeValidation } from '../../../openapi/manager-api/validate.ts';
import { locationsOrDefault } from '../../catalogue/backup-tasks.ts';
import { sitesOf } from '../../catalogue/sites.ts';
import type { TaskKind } from '../../scheduler/task-kind.ts';
import { parseValidateOptions, type ValidateOptions } from './options.ts';
import { treesAt } from './plan/subjects.ts';
import type { ValidateNeeds } from './run-state.ts';
import { runValidation } from './run.ts';

export const VALIDATE_TYPE = 'validate_backup';

export function createValidateKind(
  needs: ValidateNeeds,
): TaskKind<ValidateOptions, NodeValidation[]> {
  const { clusters, tasks } = needs;
  return {
    type: VALIDATE_TYPE,
    parse: parseValidateOptions,

    async check(task, signal) {
      const locations = await locationsOrDefault(tasks, task.clusterId, task.properties.locations);
      await clusters.use(task.clusterId, async (cluster) => {
        const sites = sitesOf(locations, await cluster.readTopology(signal));
        // A directory that one datacenter has need not exist in the others.
        await mapSettled(
          groupBy(sites, ({ location }) => formatStorage(location)).values(),
          (group) =>
            Promise.any(group.map((site) => treesAt(site, task, signal))).catch(
              ({ errors }: AggregateError) => Promise.reject(errors[0]),
            ),
        );
      });
      return { warnings: [] };
    },

    conflictsWith: (_properties, other) => other.type === VALIDATE_TYPE,

    async run(context) {
      const { clusterId, properties, signal } = context;
      const locations = await locationsOrDefault(tasks, clusterId, properties.locations);
      const current = await locationsOrDefault(tasks, clusterId, []).catch(() => []);
      // An earlier release stored the backup tasks' locations of the day, as if they had been given.
      const [checked, written] = [locations.map(formatStorage), current.map(formatStorage)];
      if (written.length > 0 && !written.some((storage) => checked.includes(storage))) {
        context.notice(
          `the backup tasks write to ${summarize(written)}, which this task does not check`,
        );
      }
      await clusters.use(clusterId, async (cluster) =>
        runValidation({
          ...context,
          needs,
          locations,
          topology: await cluster.readTopology(signal),
        }),
      );
    },

    emptyProgress: () => [],
  };
}
