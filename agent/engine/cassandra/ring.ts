import { z } from 'zod';
import { normalizeAddress } from '../../../common/network/address.ts';
import type { Member } from '../../../openapi/node-api/node.ts';
import type { RingRange } from '../engine.ts';
import { exec, read, type Jolokia } from './jolokia.ts';
import { namingWhatIsMissing } from './keyspaces.ts';
import { requireStarted } from './local-node.ts';
import { SNITCH, STORAGE_SERVICE, STRING } from './mbeans.ts';

const addressText = z.string().transform(normalizeAddress);
const addresses = z.array(addressText);

const membership = z.object({
  HostIdToEndpoint: z.record(z.string(), addressText),
  LiveNodes: addresses,
  JoiningNodes: addresses,
  LeavingNodes: addresses,
  MovingNodes: addresses,
});

export async function readMembers(jolokia: Jolokia): Promise<Member[]> {
  await requireStarted(jolokia);
  const nodes = await jolokia.ask(read(STORAGE_SERVICE, Object.keys(membership.shape)), membership);
  const hosts = Object.entries(nodes.HostIdToEndpoint);
  const askSnitch = (operation: string): Promise<string[]> =>
    jolokia.askAll(
      hosts.map(([, address]) => exec(SNITCH, `${operation}(${STRING})`, address)),
      z.string(),
    );
  const [dcs, racks] = await Promise.all([askSnitch('getDatacenter'), askSnitch('getRack')]);

  function stateOf(address: string): Member['state'] {
    if (nodes.JoiningNodes.includes(address)) return 'joining';
    if (nodes.LeavingNodes.includes(address)) return 'leaving';
    return nodes.MovingNodes.includes(address) ? 'moving' : 'normal';
  }

  return hosts.map(([hostId, address], index) => ({
    hostId,
    address,
    dc: dcs[index] ?? '',
    rack: racks[index] ?? '',
    up: nodes.LiveNodes.includes(address),
    state: stateOf(address),
  }));
}

const RANGE = /^\[(-?\d+), (-?\d+)\]$/;

export async function readRing(jolokia: Jolokia, keyspace: string): Promise<RingRange[]> {
  await requireStarted(jolokia);
  const replicas = await namingWhatIsMissing(
    jolokia,
    { keyspace },
    jolokia.ask(
      exec(STORAGE_SERVICE, 'getRangeToEndpointMap', keyspace),
      z.record(z.string().regex(RANGE), addresses),
    ),
  );
  return Object.entries(replicas).map(([range, addresses]) => {
    const [, start = '', end = ''] = RANGE.exec(range) ?? [];
    return { start, end, addresses };
  });
}
