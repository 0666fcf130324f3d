import { jsonFlag, optionalClusterFlag } from '../flags/common-flags.ts';
import { defineCommand } from '../parse/command.ts';
import { renderNodes, renderSuspension } from '../render/status.ts';
import { print, printJson } from '../terminal.ts';
import { forEachCluster } from './each-cluster.ts';

export const status = defineCommand({
  name: 'status',
  summary: 'Show the health of each node',
  description: [
    'Probes CQL, REST and Alternator now. It also says if the cluster is suspended, and lists the temporary changes that tasks have made to it and not yet undone.',
  ],
  examples: ['status', 'status -c prod --json'],
  flags: { ...optionalClusterFlag, ...jsonFlag },
  async run({ api, flags }) {
    const reports: object[] = [];
    await forEachCluster(api, flags, async (cluster, name) => {
      const details = await cluster.suspension();
      if (!flags.json) print(renderSuspension(cluster.name, details));
      const nodes = await cluster.status();
      if (!flags.json) print(renderNodes(nodes));
      reports.push({ cluster: name, suspended: false, outstanding_changes: [], ...details, nodes });
    });
    if (flags.json) printJson(reports);
  },
});
