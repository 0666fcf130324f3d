import { lookup } from 'node:dns/promises';
import { combineErrors, inContext, messageOf, unavailable } from '../../common/errors.ts';
import { normalizeAddress } from '../../common/network/address.ts';
import { SECOND } from '../../common/time/duration.ts';
import { describeNode, listMembers, type Member } from '../../openapi/node-api/node.ts';
import type { AgentClient } from './agent-client.ts';
import { Topology, type ClusterNode } from './topology.ts';

export interface DiscoveryRequest {
  /** What the user gave as `--host`: an address or a DNS name. */
  host: string;
  /** The nodes that were seen last. Empty if whatever cluster answers at `host` is the right one. */
  known: readonly Pick<Member, 'hostId' | 'address'>[];
  /** The host ID is that of the node which the agent there should serve, if that is known. */
  agentAt: (address: string, hostId?: string) => AgentClient;
  signal?: AbortSignal;
}

// Short, because the Kubernetes Operator gives a whole API call 15 s.
const CONTACT_TIMEOUT_MS = 6 * SECOND;

/** Finds the nodes through whichever contact answers, and asks each live one to describe itself. */
export async function discover(request: DiscoveryRequest): Promise<Topology> {
  const members = await findMembers(request);
  const nodes = await Promise.all(members.map((member) => describe(member, request)));
  request.signal?.throwIfAborted();
  return new Topology(nodes);
}

export function isAnotherCluster(
  found: DiscoveryRequest['known'],
  known: DiscoveryRequest['known'],
): boolean {
  return (
    known.length > 0 && !found.some((node) => known.some(({ hostId }) => hostId === node.hostId))
  );
}

async function findMembers({ host, known, agentAt, signal }: DiscoveryRequest): Promise<Member[]> {
  const errors: unknown[] = [];
  const contacts: string[] = await lookup(normalizeAddress(host), { all: true }).then(
    (found) => found.map(({ address }) => normalizeAddress(address)),
    (error: unknown) => {
      errors.push(unavailable(`cannot resolve the host ${host}: ${messageOf(error)}`));
      return [];
    },
  );
  const others = known
    .map(({ address }) => address)
    .filter((address) => !contacts.includes(address));

  const ask = async (address: string): Promise<Member[]> => {
    const members = await agentAt(address).call(
      listMembers,
      {},
      { signal, once: true, timeoutMs: CONTACT_TIMEOUT_MS },
    );
    // Addresses get reused. A restore must never go to whichever cluster has one of ours now.
    if (isAnotherCluster(members, known)) {
      throw unavailable(
        `${address}: none of the nodes there is known as part of this cluster; if it was rebuilt, run "sctool cluster update --host ${host}"`,
      );
    }
    return members;
  };

  for (const addresses of [contacts, others]) {
    try {
      return await Promise.any(addresses.map(ask));
    } catch (error) {
      signal?.throwIfAborted();
      errors.push(...(error as AggregateError).errors);
    }
  }
  throw inContext('unable to connect to any node', combineErrors(errors.slice(0, 3)));
}

async function describe(
  member: Member,
  { agentAt, signal }: DiscoveryRequest,
): Promise<ClusterNode> {
  const agent = agentAt(member.address, member.hostId);
  try {
    if (member.excluded) {
      throw unavailable(
        `${member.address}: the node is down for good, since the cluster has excluded it; remove or replace it`,
      );
    }
    if (!member.up) throw unavailable(`${member.address}: the node is down`);
    const description = await agent.call(
      describeNode,
      {},
      { signal, once: true, timeoutMs: CONTACT_TIMEOUT_MS },
    );
    if (description.hostId !== member.hostId) {
      throw unavailable(
        `${member.address}: the agent there serves node ${description.hostId}, not ${member.hostId}; check which database its config points at`,
      );
    }
    return { ...member, agent, description };
  } catch (error) {
    return { ...member, agent, problem: error as Error };
  }
}
