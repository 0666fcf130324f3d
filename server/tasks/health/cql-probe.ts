import { codeOf } from '../../../common/errors.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { ClusterSettings } from '../../cluster/cluster-settings.ts';
import { cqlEndpoints, CqlLoginError, type CqlEndpoint } from '../../cluster/cql-session.ts';
import type { LiveNode } from '../../cluster/topology.ts';
import { BareCql } from './bare-cql.ts';
import { timeProbe, type ProbeResult } from './probe.ts';

// A node hashes the password at each login, which is slow on purpose.
const LEAST_LOGIN_TIMEOUT_MS = 10 * SECOND;

const isRefusedLogin = (error: unknown): boolean => error instanceof CqlLoginError;

/** The round trip is that of a bare ping. With stored credentials, a login and a query must work too. */
export async function probeCql(
  node: LiveNode,
  cluster: ClusterSettings,
  timeoutMs: number,
): Promise<ProbeResult> {
  let connection: BareCql | undefined;

  async function pingAny([endpoint, ...others]: CqlEndpoint[]): Promise<void> {
    if (!endpoint) return;
    connection = new BareCql(endpoint, cluster);
    try {
      await connection.ping(timeoutMs);
    } catch (error) {
      if (others.length === 0 || codeOf(error) !== 'ECONNREFUSED') throw error;
      await pingAny(others);
    }
  }

  try {
    const pinged = await timeProbe(() => pingAny(cqlEndpoints(node, cluster)), isRefusedLogin);
    const login = cluster.secrets.cql;
    if (pinged.status !== 'UP' || !login) return pinged;
    const patienceMs = Math.max(timeoutMs, LEAST_LOGIN_TIMEOUT_MS);
    const queried = await timeProbe(async () => {
      await connection?.logIn(login, patienceMs);
      await connection?.query("SELECT now() FROM system.local WHERE key='local'", patienceMs);
    }, isRefusedLogin);
    return { ...queried, rttMs: pinged.rttMs };
  } finally {
    connection?.close();
  }
}
