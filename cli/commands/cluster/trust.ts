import { failed } from '../../../common/errors.ts';
import { count } from '../../../common/text/figures.ts';
import type { TrustedAgent } from '../../../openapi/manager-api/access.ts';
import { clusterFlag, jsonFlag } from '../../flags/common-flags.ts';
import { list } from '../../flags/flag-types.ts';
import { lines } from '../../format/lines.ts';
import { left, table } from '../../format/table.ts';
import { defineCommand } from '../../parse/command.ts';
import { print, printJson, printWarnings } from '../../terminal.ts';

export const trust = defineCommand({
  name: 'trust',
  summary: 'Accept the changed certificates of agents',
  description: [
    "The server pins each agent's key when it first meets it, and sends nothing to another. An agent logs its fingerprint when it starts. Exits 1 if some agent still cannot be used.",
  ],
  examples: ['cluster trust -c prod', 'cluster trust -c prod --fingerprint "$FINGERPRINT"'],
  flags: {
    ...clusterFlag,
    fingerprint: list('accept only these (default: whatever the agents present now)'),
    ...jsonFlag,
  },
  async run({ api, flags }) {
    const agents = await api.cluster(flags.cluster).trustAgents(flags.fingerprint ?? []);
    if (flags.json) printJson(agents);
    else print(renderAgents(agents));
    const problems = agents.flatMap(({ problem }) => problem ?? []);
    printWarnings(problems);
    if (problems.length > 0) throw failed(`${count(problems.length, 'agent')} cannot be used`);
  },
});

function renderAgents(agents: readonly TrustedAgent[]): string {
  return lines(
    table(agents, [
      left('Address', (agent) => agent.host),
      left('Pinned key', (agent) => agent.fingerprint ?? ''),
      left('State', (agent) => (agent.problem ? 'unusable' : agent.previous ? 'replaced' : 'ok')),
    ]),
  );
}
