import { combineErrors, invalid, kindOf, unavailable } from '../../common/errors.ts';
import { normalizeAddress } from '../../common/network/address.ts';
import { globFilter } from '../../common/text/glob.ts';
import type { Limitation } from '../../openapi/node-api/limitations.ts';
import {
  capabilities,
  type Capabilities,
  type Member,
  type NodeDescription,
} from '../../openapi/node-api/node.ts';
import type { AgentClient } from './agent-client.ts';
import { OwnTables } from './own-tables.ts';

/** A node that is up and whose agent answered. */
export interface LiveNode extends Member {
  agent: AgentClient;
  description: NodeDescription;
  problem?: undefined;
}

export interface UnreachableNode extends Member {
  agent: AgentClient;
  description?: undefined;
  /** Why it cannot be used, starting with its address. */
  problem: Error;
}

export type ClusterNode = LiveNode | UnreachableNode;

export function isLive(node: ClusterNode): node is LiveNode {
  return node.description !== undefined;
}

/** Throws one error that names every node of these that is down or whose agent does not answer. */
export function requireLive(nodes: readonly ClusterNode[]): LiveNode[] {
  const problems = nodes.flatMap((node) => node.problem ?? []);
  if (problems.length > 0) throw combineErrors(problems);
  return nodes.filter(isLive);
}

/** The cluster's nodes at one moment. */
export class Topology {
  /** Ordered by datacenter, then address. */
  readonly nodes: readonly ClusterNode[];
  readonly live: readonly LiveNode[];
  readonly dcs: readonly string[];
  /** What every live node can do: a cluster in mid-upgrade has only its oldest node's features. */
  readonly capabilities: Capabilities;

  constructor(nodes: readonly ClusterNode[]) {
    this.nodes = nodes.toSorted(
      (a, b) => compareText(a.dc, b.dc) || compareText(sortableAddress(a), sortableAddress(b)),
    );
    this.live = this.nodes.filter(isLive);
    this.dcs = [...new Set(this.nodes.map((node) => node.dc))];
    this.capabilities = capabilities.parse(
      Object.fromEntries(
        capabilities
          .keyof()
          .options.map((name) => [
            name,
            this.live.every((node) => node.description.capabilities[name]),
          ]),
      ),
    );
  }

  get ownTables(): OwnTables {
    const names = this.live.flatMap(({ description }) => description.ownTables ?? []);
    const [first] = this.live;
    if (first && names.length === 0) {
      throw unavailable(
        `${first.address}: the agent is older than this server; upgrade and restart the agents`,
      );
    }
    return new OwnTables(names);
  }

  /** Why the cluster has the limitation, if it does. One node that has it is enough. */
  limitation(name: Limitation): string | undefined {
    return this.live.map((node) => node.description.limitations?.[name]).find(Boolean);
  }

  /** What to tell the operator of releases that the agents do not know. */
  get releaseNotices(): string[] {
    return [...new Set(this.live.flatMap((node) => node.description.releaseNotice ?? []))];
  }

  node(hostId: string): ClusterNode | undefined {
    return this.nodes.find((node) => node.hostId === hostId);
  }

  /** The node with this address, in any spelling. */
  nodeAt(address: string): ClusterNode | undefined {
    const wanted = normalizeAddress(address);
    return this.nodes.find((node) => node.address === wanted);
  }

  /** The datacenters that `--dc` patterns select. Selecting none is an error. */
  selectDcs(patterns: readonly string[] = []): string[] {
    const selected = this.dcs.filter(globFilter(patterns));
    if (selected.length === 0) {
      throw invalid(
        `dc: no datacenter matches ${patterns.join(',')}; the cluster has ${this.dcs.join(', ')}`,
      );
    }
    return selected;
  }

  /** Puts a question that any node can answer to one live node after another, until one does. */
  async askAny<Answer>(ask: (node: LiveNode) => Promise<Answer>): Promise<Answer> {
    const errors: unknown[] = [];
    for (const node of this.live) {
      try {
        return await ask(node);
      } catch (error) {
        if (kindOf(error) !== 'unavailable') throw error;
        errors.push(error);
      }
    }
    throw errors.length > 0
      ? combineErrors(errors)
      : unavailable('no node of the cluster is up; see "sctool status"');
  }
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

function sortableAddress({ address }: Member): string {
  return address.replace(/[\da-f]+/g, (group) => group.padStart(4, '0'));
}
