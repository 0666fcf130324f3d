import { count } from '../../common/text/figures.ts';
import { jsonFlag } from '../flags/common-flags.ts';
import { file } from '../flags/flag-types.ts';
import { required } from '../flags/flag.ts';
import { type ExportedCluster, writeExportFile } from '../migration/export-file.ts';
import { warnOfUnfinishedRestores } from '../migration/unfinished-restores.ts';
import { defineCommand } from '../parse/command.ts';
import { print, printJson, printWarnings } from '../terminal.ts';

export const exportCommand = defineCommand({
  name: 'export',
  summary: "Write a server's clusters and tasks to a file",
  description: [
    'It uses only the API, so it also works on ScyllaDB Manager. The file holds the agent tokens, and only its owner can read it.',
  ],
  examples: ['export -f manager.json --api-url http://old-manager:5080/api/v1'],
  flags: { file: required(file('the file to write', { short: 'f' })), ...jsonFlag },
  async run({ api, flags }) {
    const clusters: ExportedCluster[] = [];
    for (const cluster of await api.clusters()) {
      clusters.push({ cluster, tasks: await api.cluster(cluster.id).tasks({ all: true }) });
    }
    printWarnings(
      clusters
        .filter(({ cluster }) => !cluster.auth_token)
        .map(
          ({ cluster }) =>
            `the file lacks the agent token of ${cluster.name || cluster.id}; only an admin is given it`,
        ),
    );
    printWarnings(warnOfUnfinishedRestores(clusters));
    writeExportFile(flags.file, clusters);
    const tasks = clusters.flatMap((entry) => entry.tasks).length;
    if (flags.json) return printJson({ file: flags.file, clusters: clusters.length, tasks });
    print(
      `Wrote ${count(clusters.length, 'cluster')} and ${count(tasks, 'task')} to ${flags.file}\n`,
    );
  },
});
