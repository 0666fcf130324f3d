import type { Client, ClientOptions, QueryOptions } from 'cassandra-driver';
import { DrydockError, failed, unavailable } from '../../common/errors.ts';
import { formatHostPort, type HostPort } from '../../common/network/address.ts';
import { MINUTE, SECOND } from '../../common/time/duration.ts';
import { awaitSchema } from '../../openapi/node-api/node.ts';
import {
  causesOf,
  cqlCodeOf,
  describeCauses,
  refusalOf,
  type RefusalReason,
} from '../store/cql/driver-errors.ts';
import type { ClusterSettings } from './cluster-settings.ts';
import type { LiveNode } from './topology.ts';

/** Values as the driver gives them, with `bigint` for 64-bit integers. */
export type CqlRow = Record<string, unknown>;

/** The protocol's description of a type. */
export interface CqlTypeInfo {
  code: number;
  info?: unknown;
}

export interface CqlPage {
  rows: CqlRow[];
  columns: { name: string; type: CqlTypeInfo }[];
  /** Absent after the last page. */
  next?: string;
}

export interface PageOptions {
  consistency: 'one' | 'two' | 'three' | 'quorum' | 'all';
  timeoutMs: number;
  size: number;
  from?: string;
}

/** A connection to one node, so that a statement sees what the ones before it did. */
export interface CqlSession {
  readonly node: LiveNode;
  /** Runs one statement and returns all pages of its rows. Parameters make it a prepared one. */
  query<Row = CqlRow>(statement: string, parameters?: unknown[]): Promise<Row[]>;
  /** Reads one page. Parameters make the statement a prepared one. */
  page(statement: string, parameters: unknown[], options: PageOptions): Promise<CqlPage>;
  /** Runs one DDL statement. It may have been applied even if this rejects as `unavailable`. */
  changeSchema(statement: string): Promise<void>;
  close(): Promise<void>;
}

/** The node wants a login or a client certificate that is missing or wrong. */
export class CqlLoginError extends DrydockError {
  constructor(message: string, cause?: unknown) {
    super('invalid', message, cause);
  }
}

export function refusedLogin(
  subject: string,
  login: { username: string } | undefined,
  cause: unknown,
): CqlLoginError {
  const what = login ? `refused the login of ${login.username}` : 'needs a login';
  return new CqlLoginError(
    `${subject} ${what}; give --username and --password to "sctool cluster update"`,
    cause,
  );
}

/** The node turned a statement down. */
export class CqlRefusal extends DrydockError {
  readonly reason: RefusalReason;

  constructor(reason: RefusalReason, message: string, cause: unknown) {
    super('failed', message, cause);
    this.reason = reason;
  }
}

export interface CqlEndpoint extends HostPort {
  tls: boolean;
}

/** Where the node may serve CQL, the likeliest first. */
export function cqlEndpoints({ description }: LiveNode, cluster: ClusterSettings): CqlEndpoint[] {
  const { address: host, port, tlsPort } = description.cql;
  if (tlsPort === undefined || cluster.forceTlsDisabled) return [{ host, port, tls: false }];
  const ports = cluster.forceNonSslSessionPort ? [port] : new Set([tlsPort, port]);
  return Array.from(ports, (candidate) => ({ host, port: candidate, tls: true }));
}

/** With `exactMaps`, a map is a `Map`, whose keys are not turned into text. */
export async function openCqlSession(
  node: LiveNode,
  cluster: ClusterSettings,
  { exactMaps = false } = {},
): Promise<CqlSession> {
  const client = await connect(node, cluster, exactMaps);
  const { consistencies } = (await import('cassandra-driver')).default.types;

  async function readPage(
    statement: string,
    parameters: unknown[],
    options: QueryOptions,
  ): Promise<CqlPage> {
    try {
      const { rows, columns, pageState } = await client.execute(statement, parameters, options);
      return {
        rows: (rows ?? []).map((row) => ({ ...row })),
        columns: columns ?? [],
        next: pageState ?? undefined,
      };
    } catch (error) {
      const message = `${node.address}: CQL: ${describeCauses(error)}`;
      const reason = refusalOf(error);
      if (reason) throw new CqlRefusal(reason, message, error);
      throw cqlCodeOf(error) === 0 ? failed(message, error) : unavailable(message, error);
    }
  }

  async function execute<Row>(
    statement: string,
    parameters: unknown[],
    options: QueryOptions,
  ): Promise<Row[]> {
    const rows: Row[] = [];
    let pageState: string | undefined;
    do {
      const page = await readPage(statement, parameters, { ...options, pageState });
      for (const row of page.rows) rows.push(row as Row);
      pageState = page.next;
    } while (pageState !== undefined);
    return rows;
  }

  return {
    node,
    query: (statement, parameters = []) =>
      execute(statement, parameters, { prepare: parameters.length > 0 }),
    page: (statement, parameters, { consistency, timeoutMs, size, from }) =>
      readPage(statement, parameters, {
        prepare: parameters.length > 0,
        consistency: consistencies[consistency],
        readTimeout: timeoutMs,
        fetchSize: size,
        pageState: from,
      }),
    async changeSchema(statement) {
      await execute(statement, [], { readTimeout: 5 * MINUTE });
      // The change is made either way. Stages that need every node to have it ask for themselves.
      await node.agent.call(awaitSchema, {}, { once: true }).catch(() => undefined);
    },
    close: () => client.shutdown(),
  };
}

async function connect(
  node: LiveNode,
  cluster: ClusterSettings,
  exactMaps: boolean,
): Promise<Client> {
  const { cql, certificate } = cluster.secrets;
  if (node.description.cql.requiresClientCertificate && !cluster.forceTlsDisabled && !certificate) {
    throw new CqlLoginError(
      `${node.address}: CQL needs a client certificate; give --ssl-user-cert-file and --ssl-user-key-file to "sctool cluster update"`,
    );
  }
  const { default: driver } = await import('cassandra-driver');
  const { AllowListPolicy, RoundRobinPolicy } = driver.policies.loadBalancing;
  let lastError: unknown;
  for (const endpoint of cqlEndpoints(node, cluster)) {
    const options: ClientOptions = {
      contactPoints: [formatHostPort(endpoint)],
      policies: {
        loadBalancing: new AllowListPolicy(new RoundRobinPolicy(), [
          `${endpoint.host}:${endpoint.port}`,
        ]),
      },
      // The driver learns of agreement by gossip, a second or two after the agent does.
      protocolOptions: { port: endpoint.port, maxVersion: 4, maxSchemaAgreementWaitSeconds: 0 },
      // A keyspace may have no replica in this node's datacenter.
      queryOptions: { consistency: driver.types.consistencies.one },
      socketOptions: { connectTimeout: 5 * SECOND, readTimeout: MINUTE },
      encoding: { useBigIntAsLong: true, useBigIntAsVarint: true, ...(exactMaps && { map: Map }) },
      isMetadataSyncEnabled: false,
      credentials: cql,
      // Node certificates are not verified, as with ScyllaDB Manager.
      sslOptions: endpoint.tls ? { rejectUnauthorized: false, ...certificate } : undefined,
    };
    const client = new driver.Client(options);
    try {
      await client.connect();
      return client;
    } catch (error) {
      await client.shutdown();
      if (causesOf(error).some((cause) => cause instanceof driver.errors.AuthenticationError)) {
        throw refusedLogin(`${node.address}: CQL`, cql, error);
      }
      lastError = error;
    }
  }
  throw unavailable(
    `${node.address}: cannot connect to CQL: ${describeCauses(lastError)}`,
    lastError,
  );
}
