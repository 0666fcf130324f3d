import { inContext } from '../../common/errors.ts';
import type { ImportRequest } from '../../openapi/manager-api/import.ts';
import { RESUME_TASK_ID } from '../../openapi/manager-api/wire-constants.ts';
import { draftOf } from '../api/task-draft.ts';
import { jsonFlag } from '../flags/common-flags.ts';
import { file } from '../flags/flag-types.ts';
import { required } from '../flags/flag.ts';
import { type ExportedCluster, readExportFile } from '../migration/export-file.ts';
import { warnOfUnfinishedRestores } from '../migration/unfinished-restores.ts';
import { defineCommand } from '../parse/command.ts';
import { storedCredentials } from '../render/clusters.ts';
import { type ImportedCluster, renderImport } from '../render/import.ts';
import { print, printJson, printWarnings } from '../terminal.ts';

export const importCommand = defineCommand({
  name: 'import',
  summary: 'Recreate the clusters and tasks of an exported file',
  description: [
    'They keep their IDs, so schedules and retention carry on over the old backups. No node is contacted. Each new cluster is left suspended, and the secrets to enter again are listed.',
    'Clusters and tasks that the server already has are left as they are.',
  ],
  examples: ['import -f manager.json'],
  flags: { file: required(file('a file from "sctool export"', { short: 'f' })), ...jsonFlag },
  async run({ api, flags }) {
    const entries = readExportFile(flags.file);
    printWarnings(warnOfUnfinishedRestores(entries));
    const known = new Set((await api.clusters()).map(({ id }) => id));
    const imported: ImportedCluster[] = [];
    for (const entry of entries) {
      const { id, name } = entry.cluster;
      try {
        const request = importRequestFor(entry);
        await api.importCluster(request);
        const tasks = request.tasks?.length ?? 0;
        const result = {
          id,
          name,
          tasks,
          existed: known.has(id),
          secrets: storedCredentials(entry.cluster),
        };
        imported.push(result);
        if (!flags.json) print(renderImport(result));
      } catch (error) {
        throw inContext(`import cluster ${name || id}`, error);
      }
    }
    if (flags.json) printJson(imported);
  },
});

function importRequestFor({ cluster, tasks }: ExportedCluster): ImportRequest {
  const { id, name, host, port, auth_token, force_tls_disabled, force_non_ssl_session_port } =
    cluster;
  const labels = cluster.labels ?? undefined;
  return {
    // The listing's other keys hold the word "set" where a secret was.
    cluster: {
      id,
      name,
      labels,
      host,
      port,
      auth_token,
      force_tls_disabled,
      force_non_ssl_session_port,
    },
    tasks: tasks
      // The end of a timed suspension would resume the cluster before its secrets are back.
      .filter((task) => task.id !== RESUME_TASK_ID)
      .map((task) => ({
        ...draftOf(task),
        id: task.id,
        type: task.type,
        status: task.status,
        success_count: task.success_count,
        error_count: task.error_count,
        last_success: task.last_success ?? undefined,
        last_error: task.last_error ?? undefined,
      })),
  };
}
