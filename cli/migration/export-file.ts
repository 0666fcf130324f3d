import { renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { inContext, invalid, messageOf } from '../../common/errors.ts';
import type { ClusterReply } from '../../openapi/manager-api/cluster.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { readUserFile } from '../flags/user-file.ts';

const FORMAT = 'drydock-export';
const FORMAT_VERSION = 1;

/** A cluster and its tasks as the API lists them. Of its secrets, only the agent token is there. */
export interface ExportedCluster {
  cluster: ClusterReply;
  tasks: TaskListItem[];
}

/** Only its owner can read the file, also if one was there before, and it appears whole or not at all. */
export function writeExportFile(path: string, clusters: readonly ExportedCluster[]): void {
  const content = { format: FORMAT, version: FORMAT_VERSION, clusters };
  const temporary = `${path}.${process.pid}.tmp`;
  try {
    // The rename would replace a device such as /dev/stdout instead of writing to it.
    if (statSync(path, { throwIfNoEntry: false })?.isFile() === false)
      throw invalid('it is not a regular file');
    const text = `${JSON.stringify(content, undefined, 2)}\n`;
    writeFileSync(temporary, text, { mode: 0o600, flag: 'wx', flush: true });
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw inContext(`cannot write ${path}`, error);
  }
}

export function readExportFile(path: string): ExportedCluster[] {
  const refuse = (reason: string): Error =>
    invalid(`${path} is not a file written by "sctool export": ${reason}`);
  const text = readUserFile(path);
  let content: { format?: unknown; version?: unknown; clusters?: unknown } | null;
  try {
    content = JSON.parse(text) as typeof content;
  } catch (error) {
    throw refuse(messageOf(error));
  }
  if (content?.format !== FORMAT) throw refuse(`its "format" is not "${FORMAT}"`);
  if (content.version !== FORMAT_VERSION) {
    throw invalid(
      `${path} has format version ${String(content.version)}; use the sctool that wrote it, or a newer one`,
    );
  }
  if (!Array.isArray(content.clusters) || !content.clusters.every(isExportedCluster)) {
    throw refuse('"clusters" must list objects that have a "cluster" with an "id", and "tasks"');
  }
  return content.clusters;
}

// The server checks the rest, and names the field that is wrong.
function isExportedCluster(entry: unknown): entry is ExportedCluster {
  const { cluster, tasks } = (entry ?? {}) as Partial<ExportedCluster>;
  return typeof cluster?.id === 'string' && Array.isArray(tasks);
}
