import { kindOf } from '../../common/errors.ts';
import type { Mandate } from '../store/mandate.ts';
import type { ClusterSettings } from './cluster-settings.ts';
import { openCqlSession, type CqlSession } from './cql-session.ts';
import type { Topology } from './topology.ts';

/** One run's or request's access to a cluster. */
export interface ClusterConnection {
  readonly settings: ClusterSettings;
  /** Reads the topology afresh. Rejects only if no agent answers. */
  readTopology(signal?: AbortSignal): Promise<Topology>;
  /**
   * A session on some live node, opened at first use and again after that node stopped answering,
   * so ask for it each time. A cluster without credentials is tried without a login, and rejects
   * with `CqlLoginError` if it wants one.
   */
  cql(): Promise<CqlSession>;
  /** To be confirmed before a schema change that does not go through `cql()`. */
  readonly mandate?: Mandate;
}

/** Gives connections to registered clusters. */
export interface ClusterConnector {
  /** The connection lasts as long as `work`. */
  use<Result>(
    clusterId: string,
    work: (cluster: ClusterConnection) => Promise<Result>,
  ): Promise<Result>;
}

export async function withConnection<Result>(
  settings: ClusterSettings,
  discover: (signal?: AbortSignal) => Promise<Topology>,
  work: (cluster: ClusterConnection) => Promise<Result>,
  mandate?: Mandate,
): Promise<Result> {
  const opened: CqlSession[] = [];
  let latest: Topology | undefined;
  let current: Promise<CqlSession> | undefined;

  async function readTopology(signal?: AbortSignal): Promise<Topology> {
    latest = await discover(signal);
    return latest;
  }

  function forgetIfUnavailable(error: unknown): never {
    if (kindOf(error) === 'unavailable') current = latest = undefined;
    throw error;
  }

  async function open(): Promise<CqlSession> {
    return (latest ?? (await readTopology())).askAny(async (node): Promise<CqlSession> => {
      const session = await openCqlSession(node, settings);
      opened.push(session);
      return {
        ...session,
        query: <Row>(statement: string, parameters?: unknown[]) =>
          session.query<Row>(statement, parameters).catch(forgetIfUnavailable),
        async changeSchema(statement) {
          await mandate?.confirm();
          await session.changeSchema(statement).catch(forgetIfUnavailable);
        },
      };
    });
  }

  try {
    return await work({
      settings,
      mandate,
      readTopology,
      cql: () => (current ??= open().catch(forgetIfUnavailable)),
    });
  } finally {
    await Promise.allSettled(opened.map((session) => session.close()));
  }
}
