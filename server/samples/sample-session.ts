import { messageOf } from '../../common/errors.ts';
import type { ClusterConnection } from '../cluster/cluster-connection.ts';
import {
  CqlLoginError,
  CqlRefusal,
  openCqlSession,
  type CqlSession,
} from '../cluster/cql-session.ts';
import type { Topology } from '../cluster/topology.ts';

export const READS_AT_ONCE = 8;

/** A connection of its own, so that a read which times out costs the run's other work nothing. */
export interface SampleSession {
  cql: CqlSession;
  /** By the database's clock, which decides what has expired. */
  now(): number;
  timeoutMs: number;
  /** What follows `LIMIT`. */
  suffix: string;
}

export async function openSampleSession(
  { settings }: ClusterConnection,
  topology: Topology,
  timeoutMs: number,
): Promise<SampleSession> {
  const cql = await topology.askAny((node) => openCqlSession(node, settings, { exactMaps: true }));
  try {
    const [row] = await cql.query<{ clock: { getDate(): Date } }>(
      'SELECT now() AS clock FROM system.local',
    );
    const offset = (row?.clock.getDate().getTime() ?? Date.now()) - performance.now();
    const suffix = topology.capabilities.boundedReads
      ? ` BYPASS CACHE USING TIMEOUT ${timeoutMs}ms`
      : '';
    return { cql, now: () => Math.round(offset + performance.now()), timeoutMs, suffix };
  } catch (error) {
    await cql.close();
    throw error;
  }
}

/** A failed read's own message can quote a key or a value, so only a refusal's is passed on. */
export function safeMessageOf(error: unknown): string {
  return error instanceof CqlRefusal || error instanceof CqlLoginError
    ? messageOf(error)
    : 'reads failed or timed out';
}
