import type { TLSSocket } from 'node:tls';
import { keyFingerprint, readCa } from '../../common/network/tls.ts';
import { sctoolLine } from '../../common/text/suggested-command.ts';
import type { TrustedAgent } from '../../openapi/manager-api/access.ts';
import { defineCollection, type Store } from '../store/store.ts';
import { UntrustedAgent, type AgentClientConfig, type AgentEndpoint } from './agent-transport.ts';
import { OPERATOR_OWNER_LABEL, type ClusterSettings } from './cluster-settings.ts';
import { isLive, type Topology } from './topology.ts';

/** By cluster and host ID: the fingerprint of the agent's key. */
const pins = defineCollection<string>('agent_pins');

export interface TrustOptions {
  /** The user has just named the host, so whatever answers there is met for the first time. */
  newHost?: boolean;
  /** Whether a key may replace a pinned one. */
  accepts?: (fingerprint: string) => boolean;
}

/** How one discovery, and the calls to the nodes that it finds, check agents. */
export interface AgentChecks {
  /** Without a host ID: for an address at which any of the cluster's agents may answer. */
  of(hostId?: string): Pick<AgentEndpoint, 'ca' | 'verify'>;
  /** Pins the agents that proved to serve their nodes, and forgets nodes that have left. */
  remember(topology: Topology): Promise<TrustedAgent[]>;
}

/** Decides which certificates of agents are sent a cluster's token. */
export class AgentTrust {
  readonly #store: Store;
  readonly #config: AgentClientConfig;

  constructor(store: Store, config: AgentClientConfig) {
    this.#store = store;
    this.#config = config;
  }

  isPinned({ labels }: ClusterSettings): boolean {
    const { ca_file, pin_certificates } = this.#config;
    // The Operator's agents have nowhere to keep a certificate, and make a new one at each start.
    return ca_file === '' && (pin_certificates ?? !labels?.[OPERATOR_OWNER_LABEL]);
  }

  async checksFor(cluster: ClusterSettings, options: TrustOptions = {}): Promise<AgentChecks> {
    if (this.isPinned(cluster)) return this.#pinChecks(cluster, options);
    const { ca_file } = this.#config;
    const check = ca_file && {
      ca: await readCa('agent_client.ca_file', ca_file),
      verify: requireSigned,
    };
    return { of: () => ({ ...check }), remember: () => Promise.resolve([]) };
  }

  forget(clusterId: string): Promise<void> {
    return this.#store.clear(pins, clusterId);
  }

  async #pinChecks(
    { id, name }: ClusterSettings,
    { newHost, accepts }: TrustOptions,
  ): Promise<AgentChecks> {
    let pinned = await this.#read(id);
    const seen = new Map<string, string>();

    function matches(fingerprint: string, hostId: string | undefined): boolean {
      if (hostId === undefined) {
        return newHost || pinned.size === 0 || [...pinned.values()].includes(fingerprint);
      }
      return fingerprint === (pinned.get(hostId) ?? seen.get(hostId) ?? fingerprint);
    }

    const verify = async (socket: TLSSocket, hostId: string | undefined): Promise<void> => {
      const fingerprint = fingerprintOf(socket);
      if (!matches(fingerprint, hostId) && !accepts?.(fingerprint)) {
        // A run that is hours old must see a key that has been accepted since.
        pinned = await this.#read(id);
        if (!matches(fingerprint, hostId)) {
          throw new UntrustedAgent(
            `the agent's certificate is not the pinned one; if the agent logs this fingerprint when it starts, run "${sctoolLine('cluster trust', { id, name }, '--fingerprint', fingerprint)}"`,
          );
        }
      }
      if (hostId !== undefined) seen.set(hostId, fingerprint);
    };

    return {
      of: (hostId) => ({ verify: (socket) => verify(socket, hostId) }),
      remember: async (topology) => {
        const before = await this.#read(id);
        const agents: TrustedAgent[] = [];
        for (const node of topology.nodes) {
          const [pin, found] = [before.get(node.hostId), seen.get(node.hostId)];
          const isNew =
            isLive(node) && found !== undefined && found !== pin && (!pin || accepts?.(found));
          if (isNew) await this.#store.put(pins, id, node.hostId, found);
          agents.push({
            host: node.address,
            host_id: node.hostId,
            ...(isNew ? { fingerprint: found, previous: pin } : { fingerprint: pin }),
            problem: node.problem?.message,
          });
          before.delete(node.hostId);
        }
        for (const hostId of before.keys()) await this.#store.delete(pins, id, hostId);
        return agents;
      },
    };
  }

  async #read(clusterId: string): Promise<Map<string, string>> {
    const records = await this.#store.list(pins, clusterId);
    return new Map(records.map(({ key, value }) => [key, value]));
  }
}

async function requireSigned({ authorized, authorizationError }: TLSSocket): Promise<void> {
  if (authorized) return;
  throw new UntrustedAgent(
    `the agent's certificate is refused (${String(authorizationError)}); it must be valid, name the node's address and be signed by agent_client.ca_file`,
  );
}

// A pooled connection carries many calls.
const fingerprints = new WeakMap<TLSSocket, string>();

function fingerprintOf(socket: TLSSocket): string {
  const fingerprint = fingerprints.get(socket) ?? keyFingerprint(socket.getPeerCertificate().raw);
  fingerprints.set(socket, fingerprint);
  return fingerprint;
}
