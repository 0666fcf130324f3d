import { formatStorage } from '../../common/backup-format/location.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { conflict, failed } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import {
  findProtection,
  sweepNode,
  withdrawBackup,
  type BackupAtSite,
} from '../../openapi/node-api/backup.ts';
import type { AgentClient } from '../cluster/agent-client.ts';
import type { Findings } from './findings.ts';
import { runOnTrees, writingJobId } from './node-trees.ts';
import type { PinHolder, Pins } from './pins.ts';
import { askSite } from './sites.ts';
import type { StoredBackup } from './stored-backup.ts';

export interface Remover {
  pins: Pins;
  findings: Findings;
  onSweep: (
    by: { cluster: string; host: string },
    counts: { files: number; deleted: number },
  ) => void;
}

/** Why a backup may not be removed now, if so. */
export async function findRefusal(
  pins: Pins,
  backup: StoredBackup,
  signal?: AbortSignal,
): Promise<Error | undefined> {
  if (backup.state === 'withdrawn') return undefined;
  const holder = await pins.holderOf(backup.tag);
  if (holder) return pinnedBy(backup, holder);
  const replies = await atEachSite(backup, signal, (agent, request) =>
    agent.call(findProtection, request, { signal }),
  );
  const protection = replies.find((reply) => reply.protection)?.protection;
  return protection === undefined ? undefined : failed(`backup ${backup.tag} is ${protection}`);
}

/**
 * Unlists every backup in all its locations before it deletes any file. Call it during the cluster's
 * turn. Gives what had to be left for later, as errors to report.
 */
export async function removeBackups(
  { pins, findings, onSweep }: Remover,
  backups: readonly StoredBackup[],
  signal?: AbortSignal,
): Promise<Error[]> {
  const left: Error[] = [];
  const withdrawn: StoredBackup[] = [];
  for (const backup of backups) {
    const withdraw = async (): Promise<void> => {
      await atEachSite(backup, signal, (agent, request) =>
        agent.runJob(withdrawBackup, writingJobId(backup.clusterId), request, { signal }),
      );
      withdrawn.push(backup);
    };
    const holder = await (backup.state === 'withdrawn'
      ? withdraw()
      : pins.unlessPinned(backup.tag, withdraw));
    if (holder) left.push(pinnedBy(backup, holder));
  }

  await runOnTrees(withdrawn, signal, async (agent, id, request) => {
    const { postponed } = await agent.runJob(sweepNode, id, request, {
      signal,
      onProgress: (counts) =>
        onSweep({ cluster: request.tree.clusterId, host: agent.address }, counts),
    });
    if (postponed)
      left.push(
        failed(`${request.tags.join(', ')}: unlisted, but some files remain: ${postponed}`),
      );
  });

  for (const { clusterId, tag, nodes } of withdrawn) {
    for (const { site } of new Map(nodes.map((node) => [node.site, node])).values()) {
      await findings.forgetBackup(clusterId, formatStorage(site.location), tag);
    }
  }
  return left;
}

/** Clears the nodes' trees of unused versions, and of temporary manifests beside final ones. */
export async function tidyTrees(
  backups: readonly StoredBackup[],
  signal: AbortSignal,
): Promise<void> {
  await runOnTrees(backups, signal, (agent, id, request) =>
    agent.runJob(sweepNode, id, { ...request, tags: [] }, { signal }),
  );
}

function pinnedBy({ tag }: StoredBackup, { type, taskId }: PinHolder): Error {
  return conflict(
    `backup ${tag} is in use by ${type}/${taskId}; let that task finish, or delete it`,
  );
}

function atEachSite<Answer>(
  { clusterId, taskId, tag, nodes }: StoredBackup,
  signal: AbortSignal | undefined,
  ask: (agent: AgentClient, request: BackupAtSite & { location: string }) => Promise<Answer>,
): Promise<Answer[]> {
  return mapSettled(
    groupBy(nodes, ({ site }) => site),
    ([site, own]) => {
      const request = {
        location: formatStorage(site.location),
        id: { clusterId, taskId, tag },
        nodes: own.map(({ dc, hostId }) => ({ dc, hostId })),
      };
      return askSite(site, ({ agent }) => ask(agent, request), signal);
    },
  );
}
