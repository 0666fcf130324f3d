import { TableSelection } from '../../../common/tables/table-selection.ts';
import { clusterParams as params } from '../../../openapi/manager-api/cluster.ts';
import {
  repairIntensityQuery,
  repairParallelQuery,
  repairStatus,
  repairStatusQuery,
} from '../../../openapi/manager-api/repair.ts';
import { done } from '../../../openapi/manager-api/wire-values.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import type { RepairService } from '../../tasks/repair/repair-service.ts';
import { addWarnings, clientGone } from '../http-app.ts';
import type { Routes } from '../manager-api.ts';

const PATH = '/cluster/:cluster/repairs';
const tags = ['repairs'];

export function repairRoutes(clusters: ClusterRegistry, repairs: RepairService): Routes {
  return async (app) => {
    for (const [name, querystring] of [
      ['intensity', repairIntensityQuery],
      ['parallel', repairParallelQuery],
    ] as const) {
      const summary = `Change "${name}" of the running repair, from its next job on`;
      app.put(
        `${PATH}/${name}`,
        { schema: { tags, summary, params, querystring, response: done } },
        async (request, reply) => {
          const { id } = await clusters.find(request.params.cluster);
          // Clients leave out a zero.
          await repairs.control(id, { [name]: Object.values(request.query)[0] ?? 0 });
          return reply.send();
        },
      );
    }

    app.get(
      `${PATH}/status`,
      {
        schema: {
          tags,
          summary:
            "Each table's last full repair, and the time left before deleted data could return",
          params,
          querystring: repairStatusQuery,
          response: { 200: repairStatus },
        },
      },
      async (request, reply) => {
        const { id } = await clusters.find(request.params.cluster);
        const selection = new TableSelection(request.query.keyspace);
        const { allTables, ...status } = await repairs.status(id, clientGone(reply));
        addWarnings(reply, selection.warnings(allTables));
        return { ...status, tables: status.tables.filter(selection.has) };
      },
    );
  };
}
