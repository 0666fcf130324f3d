import { jsonFlag } from '../../flags/common-flags.ts';
import { defineCommand } from '../../parse/command.ts';
import { renderClusterList } from '../../render/clusters.ts';
import { print, printJson } from '../../terminal.ts';

export const list = defineCommand({
  name: 'list',
  summary: 'List the clusters',
  examples: ['cluster list'],
  flags: jsonFlag,
  async run({ api, flags }) {
    const clusters = await api.clusters();
    // The API returns each agent token in clear, and output ends up in logs.
    if (flags.json) printJson(clusters.map((cluster) => ({ ...cluster, auth_token: undefined })));
    else print(renderClusterList(clusters));
  },
});
