import type { ConnectionOptions } from 'node:tls';
import type { Client, QueryOptions, types } from 'cassandra-driver';
import { failed, invalid, unavailable } from '../../../common/errors.ts';
import { readPem } from '../../../common/network/tls.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { DatabaseConfig } from './config.ts';
import { causesOf, describeCauses, refusalOf } from './driver-errors.ts';

export interface Statement {
  query: string;
  params: unknown[];
}

/** What a conditional statement answers: if it was not applied, the values that it found. */
export type Outcome<Found = object> = { '[applied]': boolean } & Partial<Found>;

/**
 * The database that holds the state. Every statement needs a quorum of all datacenters. One that
 * rejects as `unavailable` may have been applied; after any other error it was not.
 */
export class StateDatabase {
  /** Quoted, for statements. */
  readonly keyspace: string;
  readonly config: DatabaseConfig['database'];
  readonly #client: Client;

  private constructor(client: Client, config: DatabaseConfig['database']) {
    this.#client = client;
    this.config = config;
    this.keyspace = `"${config.keyspace}"`;
  }

  static async connect({ database, ssl }: DatabaseConfig): Promise<StateDatabase> {
    const { default: driver } = await import('cassandra-driver');
    const { loadBalancing, reconnection } = driver.policies;
    const { quorum, serial } = driver.types.consistencies;
    const client = new driver.Client({
      contactPoints: database.hosts,
      credentials: database.user
        ? { username: database.user, password: database.password }
        : undefined,
      sslOptions: database.ssl ? await tlsOptions(ssl) : undefined,
      policies: {
        loadBalancing: database.local_dc
          ? new loadBalancing.DCAwareRoundRobinPolicy(database.local_dc)
          : new loadBalancing.RoundRobinPolicy(),
        // The default backs off to ten minutes, during which nobody could lead.
        reconnection: new reconnection.ConstantReconnectionPolicy(SECOND),
      },
      protocolOptions: {
        port: database.port,
        maxVersion: 4,
        maxSchemaAgreementWaitSeconds: database.migrate_max_wait_schema_agreement / SECOND,
      },
      socketOptions: { connectTimeout: 5 * SECOND, readTimeout: database.timeout },
      queryOptions: { consistency: quorum, serialConsistency: serial, prepare: true },
      encoding: { useBigIntAsLong: true },
      isMetadataSyncEnabled: false,
    });
    try {
      await client.connect();
      return new StateDatabase(client, database);
    } catch (error) {
      await client.shutdown();
      const where = `the state database at ${database.hosts.join(', ')}`;
      const causes = causesOf(error);
      if (causes.some((cause) => cause instanceof driver.errors.AuthenticationError)) {
        const what = database.user ? `refused the login of ${database.user}` : 'needs a login';
        throw invalid(`${where} ${what}; set database.user and database.password`, error);
      }
      if (causes.some((cause) => cause instanceof driver.errors.ArgumentError))
        throw invalid(`${where}: ${describeCauses(error)}; check database.local_dc`, error);
      throw unavailable(
        `cannot connect to ${where} (${describeCauses(error)}); start it, or remove database.hosts to keep the state in a file`,
        error,
      );
    }
  }

  /** The address of one of its nodes. */
  get someHost(): string | undefined {
    return this.#client.hosts.keys()[0]?.replace(/:\d+$/, '');
  }

  async all<Row>(query: string, params: unknown[] = []): Promise<Row[]> {
    const rows: Row[] = [];
    for await (const row of this.rows<Row>(query, params)) rows.push(row);
    return rows;
  }

  async *rows<Row>(query: string, params: unknown[], fetchSize = 500): AsyncGenerator<Row> {
    let pageState: string | undefined;
    do {
      const options: QueryOptions = { fetchSize, pageState, isIdempotent: true };
      const page = await explained(this.#client.execute(query, params, options));
      yield* page.rows as Row[];
      pageState = page.pageState ?? undefined;
    } while (pageState !== undefined);
  }

  /** Applies all or none. They are on one partition, and at least one has a condition. */
  async applyIf<Found = object>(...statements: Statement[]): Promise<Outcome<Found>> {
    return (await explained(this.#client.batch(statements))).first() as unknown as Outcome<Found>;
  }

  async changeSchema(query: string): Promise<void> {
    const options = { prepare: false, readTimeout: this.config.migrate_timeout };
    await explained(this.#client.execute(query, [], options));
  }

  close(): Promise<void> {
    return this.#client.shutdown();
  }
}

function explained(result: Promise<types.ResultSet>): Promise<types.ResultSet> {
  return result.catch((error: unknown) => {
    const message = `the state database: ${describeCauses(error)}`;
    throw causesOf(error).every(refusalOf) ? failed(message, error) : unavailable(message, error);
  });
}

async function tlsOptions(ssl: DatabaseConfig['ssl']): Promise<ConnectionOptions> {
  const options: ConnectionOptions = { rejectUnauthorized: ssl.validate };
  if (ssl.cert_file) options.ca = await readPem('ssl.cert_file', ssl.cert_file);
  if (ssl.user_cert_file || ssl.user_key_file) {
    options.cert = await readPem('ssl.user_cert_file', ssl.user_cert_file);
    options.key = await readPem('ssl.user_key_file', ssl.user_key_file);
  }
  return options;
}
