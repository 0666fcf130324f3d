import { randomUUID } from 'node:crypto';
import {
  nodeManifestsPrefix,
  parseManifestKey,
  type NodeTree,
} from '../../../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import {
  listNodeTrees,
  NO_COUNTS,
  type Inspection,
  type TreeCounts,
  type TreeReport,
} from '../../../../openapi/node-api/validate.ts';
import { askSite, type Site } from '../../../catalogue/sites.ts';

/** One node's part of one location, and what is known of it so far. */
export interface Subject {
  /** The same from run to run. */
  id: string;
  storage: string;
  tree: NodeTree;
  /** With the agents in the order in which this subject asks them. */
  site: Site;
  counts: TreeCounts;
  report?: TreeReport;
  /** The location's schema files, on the first subject of each site. */
  schemas?: Inspection;
  /** Why it has no report. */
  error?: unknown;
  startedAt?: number;
  completedAt?: number;
}

export function readingJobsPrefix(taskId: string): string {
  return `validate/${taskId}/`;
}

export function readingJobId(taskId: string): string {
  return `${readingJobsPrefix(taskId)}${randomUUID()}`;
}

export function treesAt(
  site: Site,
  task: { clusterId: string; taskId: string },
  signal: AbortSignal,
): Promise<NodeTree[]> {
  const request = { location: formatStorage(site.location), clusterId: task.clusterId };
  return askSite(
    site,
    ({ agent }) => agent.runJob(listNodeTrees, readingJobId(task.taskId), request, { signal }),
    signal,
  );
}

/** Departed nodes are among them. A directory that several datacenters share counts once. */
export async function findSubjects(
  sites: readonly Site[],
  task: { clusterId: string; taskId: string },
  signal: AbortSignal,
): Promise<Subject[]> {
  const subjects = new Map<string, Subject>();
  const found = await mapSettled(sites, async (site) => ({
    site,
    trees: await treesAt(site, task, signal),
  }));
  for (const { site, trees } of found) {
    const storage = formatStorage(site.location);
    for (const [position, tree] of trees.entries()) {
      const id = `${storage}/${nodeManifestsPrefix(tree)}`;
      if (subjects.has(id) && !site.nodes.some(({ dc }) => dc === tree.dc)) continue;
      subjects.set(id, {
        id,
        storage,
        tree,
        site: nearestFirst(site, tree, position),
        counts: NO_COUNTS,
      });
    }
  }
  return [...subjects.values()].sort((a, b) => a.id.localeCompare(b.id));
}

/** The node's own agent, and otherwise one of its datacenter, each in turn so that none gets them all. */
function nearestFirst(site: Site, { dc, hostId }: NodeTree, turn: number): Site {
  const start = turn % site.nodes.length;
  const rotated = [...site.nodes.slice(start), ...site.nodes.slice(0, start)];
  const own = rotated.filter((node) => node.hostId === hostId);
  const near = rotated.filter((node) => node.dc === dc);
  return { ...site, nodes: [...new Set([...own, ...near, ...rotated])] };
}

export function inspectionOf({ report, schemas }: Subject): Inspection {
  return {
    damage: [...(schemas?.damage ?? []), ...(report?.damage ?? [])],
    unread: [...(schemas?.unread ?? []), ...(report?.unread ?? [])],
  };
}

/** The backups whose files were not looked at, for want of a key. */
export function unreadTagsOf({ report }: Subject): string[] {
  return (report?.unread ?? []).flatMap(({ key }) => parseManifestKey(key)?.tag ?? []);
}
