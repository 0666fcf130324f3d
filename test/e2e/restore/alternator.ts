import { expect } from 'vitest';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';

export async function callAlternator({ sim }: DeployedCluster, action: string, input: object) {
  const reply = await fetch(`http://${sim.node(0).cqlAddress}:${sim.ports.alternator}/`, {
    method: 'POST',
    headers: { 'x-amz-target': `DynamoDB_20120810.${action}` },
    body: JSON.stringify(input),
  });
  const text = await reply.text();
  expect(reply.status, text).toBe(200);
  return JSON.parse(text || '{}');
}
