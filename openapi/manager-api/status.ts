import { z } from 'zod';

const probeStatus = z
  .string()
  .describe('UP, DOWN, TIMEOUT, UNAUTHORIZED, ERROR or HTTP <code>; empty if not probed.');

export const nodeStatus = z
  .object({
    dc: z.string(),
    host_id: z.string(),
    host: z.string(),
    status: z.string().describe('U or D, then N, L, J or M.'),
    ssl: z.boolean(),
    alternator_status: probeStatus,
    alternator_rtt_ms: z.int(),
    alternator_cause: z.string(),
    cql_status: probeStatus,
    cql_rtt_ms: z.int(),
    cql_cause: z.string(),
    rest_status: probeStatus,
    rest_rtt_ms: z.int(),
    rest_cause: z.string(),
    total_ram: z.int().describe('Bytes.'),
    uptime: z.int().describe('Seconds, of the machine.'),
    cpu_count: z.int(),
    scylla_version: z.string(),
    agent_version: z.string(),
    release_notice: z
      .string()
      .optional()
      .describe("Set if the agent does not know the database's release."),
  })
  .meta({ id: 'NodeStatus' });
export type NodeStatus = z.output<typeof nodeStatus>;
