import { formatStorage } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { failed, invalid } from '../../../../common/errors.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { readBackupFiles } from '../../../../openapi/node-api/validate.ts';
import { askSite } from '../../../catalogue/sites.ts';
import { limitForDc } from '../../dc-limit.ts';
import { jobId } from '../changes/node-changes.ts';
import { usableNodes } from '../plan/backup-gaps.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';

const NODES_AT_ONCE = 16;

/** A download would find a rotten file too, but only once the table is empty. */
export async function readCheck(run: Run, { backup, nodes, tables }: RestorePlan): Promise<void> {
  const { context, needs, options, signal } = run;
  if (await needs.findings.wasJustRead(backup, needs.clock.now())) {
    return context.notice(
      `${backup.tag} is not read again, since a validation has just found it whole`,
    );
  }
  // A server that died may have left them reading.
  await mapSettled(nodes, ({ agent }) =>
    agent.cancelJobs(jobId(context.taskId, 'read/'), { signal }),
  );
  const { clusterId, taskId, tag } = backup;
  const inspections = await mapSettled(
    usableNodes(backup, options.dcMapping).entries(),
    ([turn, { site, dc, hostId }]) => {
      const request = {
        location: formatStorage(site.location),
        id: { clusterId, taskId, tag, dc, hostId },
        tables: tables.map(({ source }) => source),
      };
      const first = turn % site.nodes.length;
      return askSite(
        { ...site, nodes: [...site.nodes.slice(first), ...site.nodes.slice(0, first)] },
        (reader) =>
          reader.agent.runJob(
            readBackupFiles,
            jobId(context.taskId, `read/${context.runId}/${hostId}`),
            { ...request, rateLimit: limitForDc(options.rateLimits, reader.dc)?.limit ?? 0 },
            { signal },
          ),
        signal,
      );
    },
    Math.min(options.parallel || nodes.length, NODES_AT_ONCE),
  );
  const damage = inspections.flatMap((found) =>
    found.damage.map(({ key, problem }) => `${key} ${problem}`),
  );
  if (damage.length > 0) {
    throw invalid(
      `backup ${tag} is damaged, so nothing was truncated: ${firstFew(damage)}; choose another backup`,
    );
  }
  const unread = inspections.flatMap((found) => found.unread.map(({ error }) => error));
  if (unread.length > 0)
    throw failed(`backup ${tag} cannot be read, so nothing was truncated: ${firstFew(unread)}`);
}
