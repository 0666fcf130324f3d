import { expect, test } from 'vitest';
import type { NodeStatus } from '../../../../openapi/manager-api/status.ts';
import { downNodesOf } from '../../../../server/monitoring/report/down-nodes.ts';

test.each([
  ['no agent', 'agent: no agent'],
  ['refused', 'agent: no agent; CQL: refused'],
  ['', 'agent: no agent; CQL: DOWN'],
])('a node without its agent, whose CQL probe says %j, gives each cause once', (cql, cause) => {
  const node = {
    status: 'UN',
    rest_status: 'DOWN',
    rest_cause: 'no agent',
    cql_status: 'DOWN',
    cql_cause: cql,
    alternator_status: '',
  } as NodeStatus;

  expect(downNodesOf([node]).down).toMatchObject([{ cause }]);
});
