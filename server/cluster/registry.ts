import { randomUUID } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { KeyedMutex } from '../../common/concurrency.ts';
import { conflict, invalid, messageOf, notFound } from '../../common/errors.ts';
import { normalizeUuid } from '../../common/text/uuid.ts';
import type { TrustedAgent } from '../../openapi/manager-api/access.ts';
import type { ServerKey } from '../store/server-key.ts';
import { defineCollection, type Store } from '../store/store.ts';
import { AgentClient } from './agent-client.ts';
import type { AgentConnections } from './agent-transport.ts';
import type { AgentChecks, AgentTrust } from './agent-trust.ts';
import {
  withConnection,
  type ClusterConnection,
  type ClusterConnector,
} from './cluster-connection.ts';
import { ClusterRecords } from './cluster-records.ts';
import {
  DEFAULT_AGENT_PORT,
  type ClusterSecrets,
  type ClusterSettings,
} from './cluster-settings.ts';
import { discover, isAnotherCluster } from './discovery.ts';
import { loginWarnings } from './login-warnings.ts';
import { requireLive, type Topology } from './topology.ts';

interface KnownNode {
  hostId: string;
  address: string;
}

const knownNodes = defineCollection<KnownNode[]>('known_nodes');
const ALL = 'all';

export interface SavedCluster {
  cluster: ClusterSettings;
  created: boolean;
  warnings: string[];
}

/** The clusters that this server manages. */
export class ClusterRegistry implements ClusterConnector {
  readonly #store: Store;
  readonly #agents: AgentConnections;
  readonly #records: ClusterRecords;
  readonly #trust: AgentTrust;
  readonly #writes = new KeyedMutex();

  constructor(store: Store, agents: AgentConnections, key: ServerKey, trust: AgentTrust) {
    this.#store = store;
    this.#agents = agents;
    this.#records = new ClusterRecords(store, key);
    this.#trust = trust;
  }

  /** Seals the secrets that early state holds in clear. Returns complaints about unreadable ones. */
  sealSecrets(): Promise<string[]> {
    return this.#writes.run(ALL, () => this.#records.sealAll());
  }

  /** Ordered by ID. */
  list(): Promise<ClusterSettings[]> {
    return this.#records.list();
  }

  /** By ID or name. */
  async find(reference: string): Promise<ClusterSettings> {
    const id = normalizeUuid(reference);
    const cluster = id
      ? await this.#records.get(id)
      : (await this.list()).find(({ name }) => name !== '' && name === reference);
    if (!cluster) throw notFound(`cluster "${reference}" not found; see "sctool cluster list"`);
    return cluster;
  }

  /**
   * Adds the cluster, or replaces the one with its ID; secrets that are left out are kept. A new
   * host, port or token must reach every live node's agent, unless `offline` is set.
   */
  async save(
    input: Omit<ClusterSettings, 'id'> & { id?: string },
    { offline = false }: { offline?: boolean } = {},
  ): Promise<SavedCluster> {
    const id = input.id ?? randomUUID();
    const before = await this.#records.get(id);
    // The right key file may yet turn up, so only a new token replaces what is sealed.
    if (before && input.authToken === '') this.#records.requireReadable(before);
    const givenSecrets = Object.entries(input.secrets).filter(([, secret]) => secret !== undefined);
    const cluster = {
      ...input,
      id,
      secrets: { ...before?.secrets, ...Object.fromEntries(givenSecrets) },
    };
    await this.#validate(cluster);

    const changed = (key: keyof ClusterSettings): boolean =>
      !isDeepStrictEqual(before?.[key], cluster[key]);
    const moved = changed('host') || changed('port') || changed('authToken');
    const checks = await this.#trust.checksFor(cluster, { newHost: changed('host') });
    const known = await this.#knownNodes(id);
    let topology: Topology | undefined;
    if (!offline && moved) {
      topology = await this.#discover(cluster, checks, changed('host') ? [] : known);
      requireLive(topology.nodes.filter((node) => node.up));
    } else if (!offline) {
      // Naming the same host again accepts a cluster that was rebuilt there. A new name or label
      // says nothing of the kind. Neither needs a node.
      const isRelabelled =
        changed('name') || !isDeepStrictEqual(before?.labels ?? {}, cluster.labels ?? {});
      topology = await this.#discover(cluster, checks, isRelabelled ? known : []).catch(
        () => undefined,
      );
    }
    const warnings =
      topology && (moved || changed('secrets')) ? await loginWarnings(topology, cluster) : [];
    if (topology && isAnotherCluster(topology.nodes, known)) {
      warnings.push(
        `none of the nodes at ${cluster.host} was part of this cluster before; its tasks now run on them, and new backups count toward the retention of the old ones`,
      );
    }
    const twin = topology && moved && (await this.#otherClusterOf(topology, id));
    if (twin) {
      warnings.push(
        `these nodes are managed already as cluster ${twin.name || twin.id}; tasks of the two do not wait for each other, so delete one of them`,
      );
    }

    await this.#writes.run(ALL, async () => {
      await this.#validate(cluster);
      await this.#records.put(cluster);
      if (topology) await checks.remember(topology);
      if (topology || changed('host')) await this.#remember(id, topology);
    });
    return { cluster, created: before === undefined, warnings };
  }

  async deleteSecrets(id: string, names: readonly (keyof ClusterSecrets)[]): Promise<void> {
    await this.#writes.run(ALL, async () => {
      const cluster = await this.find(id);
      for (const name of names) delete cluster.secrets[name];
      await this.#records.put(cluster);
    });
  }

  async delete(id: string): Promise<void> {
    await this.#writes.run(ALL, async () => {
      await this.#trust.forget(id);
      await this.#records.delete(id);
      await this.#store.delete(knownNodes, ALL, id);
    });
  }

  /** Pins the keys that the agents present now: any, or only those with these fingerprints. */
  async trustAgents(id: string, fingerprints: readonly string[]): Promise<TrustedAgent[]> {
    const cluster = await this.#usable(id);
    if (!this.#trust.isPinned(cluster)) {
      throw conflict(
        "this cluster's agents are not pinned; see agent_client.ca_file and agent_client.pin_certificates in the server's config",
      );
    }
    const checks = await this.#trust.checksFor(cluster, {
      accepts: (fingerprint) => fingerprints.length === 0 || fingerprints.includes(fingerprint),
    });
    // As with any update, a cluster that was rebuilt at the same host is accepted.
    const topology = await this.#discover(cluster, checks, await this.#knownNodes(id)).catch(() =>
      this.#discover(cluster, checks, []),
    );
    return this.#writes.run(ALL, async () => {
      await this.find(id);
      await this.#remember(id, topology);
      return checks.remember(topology);
    });
  }

  async use<Result>(
    clusterId: string,
    work: (cluster: ClusterConnection) => Promise<Result>,
  ): Promise<Result> {
    const readTopology = async (signal?: AbortSignal): Promise<Topology> => {
      const known = await this.#knownNodes(clusterId);
      const cluster = await this.#usable(clusterId);
      const checks = await this.#trust.checksFor(cluster);
      const topology = await this.#discover(cluster, checks, known, signal);
      await this.#writes.run(ALL, async () => {
        // An update that came in meanwhile knows better.
        if (!isDeepStrictEqual(await this.#knownNodes(clusterId), known)) return;
        await checks.remember(topology);
        if (!isDeepStrictEqual(knownNodesOf(topology), known))
          await this.#remember(clusterId, topology);
      });
      return topology;
    };
    return withConnection(await this.#usable(clusterId), readTopology, work, this.#agents.mandate);
  }

  async #usable(id: string): Promise<ClusterSettings> {
    return this.#records.requireReadable(await this.find(id));
  }

  async #validate({ id, name, host, secrets }: ClusterSettings): Promise<void> {
    if (host.trim() === '') throw invalid('host: missing; give the address of one of the nodes');
    if (normalizeUuid(name)) throw invalid('name: must not be a UUID');
    if (
      name !== '' &&
      (await this.list()).some((other) => other.name === name && other.id !== id)
    ) {
      throw invalid(`name: "${name}" is already taken by another cluster`);
    }
    try {
      if (secrets.certificate) createSecureContext(secrets.certificate);
    } catch (error) {
      throw invalid(
        `ssl_user_cert_file, ssl_user_key_file: not a PEM certificate with its key: ${messageOf(error)}`,
      );
    }
  }

  #discover(
    { host, port, authToken }: ClusterSettings,
    checks: AgentChecks,
    known: KnownNode[],
    signal?: AbortSignal,
  ): Promise<Topology> {
    const agentAt = (address: string, hostId?: string): AgentClient =>
      new AgentClient(
        address,
        this.#agents.transport({
          host: address,
          port: port || DEFAULT_AGENT_PORT,
          authToken,
          ...checks.of(hostId),
        }),
      );
    return discover({ host, known, agentAt, signal });
  }

  async #otherClusterOf(topology: Topology, ownId: string): Promise<ClusterSettings | undefined> {
    const other = (await this.#store.list(knownNodes, ALL)).find(
      ({ key, value }) => key !== ownId && value.some(({ hostId }) => topology.node(hostId)),
    );
    return other && (await this.list()).find(({ id }) => id === other.key);
  }

  async #knownNodes(id: string): Promise<KnownNode[]> {
    return (await this.#store.get(knownNodes, ALL, id)) ?? [];
  }

  #remember(id: string, topology: Topology | undefined): Promise<void> {
    return this.#store.put(knownNodes, ALL, id, topology ? knownNodesOf(topology) : []);
  }
}

function knownNodesOf(topology: Topology): KnownNode[] {
  return topology.nodes.map(({ hostId, address }) => ({ hostId, address }));
}
