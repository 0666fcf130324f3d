import type { RepairStatus } from '../../../openapi/manager-api/repair.ts';
import { clusterFlag, jsonFlag, keyspaceFlag } from '../../flags/common-flags.ts';
import { defineCommand } from '../../parse/command.ts';
import { renderRepairStatus } from '../../render/repair-status.ts';
import { print, printJson, printWarnings } from '../../terminal.ts';

export const status = defineCommand({
  name: 'status',
  summary: "Show each table's last full repair against its deadline",
  description: [
    'Deleted data can return to a table that goes unrepaired for longer than its gc_grace_seconds.',
  ],
  examples: ['repair status -c prod', 'repair status -c prod -K shop --json'],
  flags: { ...clusterFlag, ...keyspaceFlag, ...jsonFlag },
  async run({ api, flags }) {
    const report = await api
      .cluster(flags.cluster)
      .call<RepairStatus>('GET', '/repairs/status', { keyspace: flags.keyspace });
    printWarnings(report.warnings);
    if (flags.json) printJson(report);
    else if (report.tables.length === 0)
      print(
        flags.keyspace
          ? 'No replicated table matches --keyspace.\n'
          : 'No table has replicas to repair.\n',
      );
    else print(renderRepairStatus(report));
  },
});
