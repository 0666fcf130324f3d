import { z } from 'zod';
import { mapSettled } from '../../../common/concurrency.ts';
import { kindOf } from '../../../common/errors.ts';
import { groupBy } from '../../../common/group-by.ts';
import type { Keyspace } from '../../../openapi/node-api/node.ts';
import { ownTablesOf } from './own-tables.ts';
import type { Release } from './release.ts';
import { isRefusal, route, type RestOptions, type ScyllaRest } from './rest.ts';

const QUESTIONS_AT_ONCE = 8;

export async function readKeyspaces(rest: ScyllaRest, release: Release): Promise<Keyspace[]> {
  // Read first, so that a keyspace made meanwhile is left out rather than taken for a local one.
  const all = await readNames(rest, {});
  const [replicated, tablets, tables, hasLogstor] = await Promise.all([
    readNames(rest, { type: 'non_local_strategy' }),
    readTabletKeyspaces(rest, release),
    rest.get('/column_family/name', z.array(z.string())),
    release.has('logstor') && isLogstorOn(rest),
  ]);
  // Only the first colon separates: Alternator's table names have more.
  const tablesOf = groupBy(tables, (name) => name.slice(0, name.indexOf(':')));

  async function describe(name: string): Promise<Keyspace> {
    const keyspace: Keyspace = {
      name,
      replication: tablets.includes(name)
        ? 'tablets'
        : replicated.includes(name)
          ? 'vnodes'
          : 'local',
      tables: (tablesOf.get(name) ?? []).map((table) => table.slice(name.length + 1)).sort(),
    };
    if (Object.hasOwn(ownTablesOf(release).keyspaces, name)) return keyspace;
    const mayMigrate = keyspace.replication === 'vnodes' && release.has('tabletMigration');
    if (mayMigrate && (await isMigrating(rest, name))) keyspace.migrating = true;
    for (const table of hasLogstor ? keyspace.tables : []) {
      if (await usesLogstor(rest, name, table)) (keyspace.withoutSSTables ??= []).push(table);
    }
    return keyspace;
  }
  return mapSettled(all.sort(), describe, QUESTIONS_AT_ONCE);
}

export async function readTabletKeyspaces(rest: ScyllaRest, release: Release): Promise<string[]> {
  // Older releases ignore the parameter, and would call every keyspace a tablet one.
  return release.has('tablets') ? readNames(rest, { replication: 'tablets' }) : [];
}

function readNames(rest: ScyllaRest, query: RestOptions['query']): Promise<string[]> {
  return rest.get('/storage_service/keyspaces', z.array(z.string()), { query });
}

async function isMigrating(rest: ScyllaRest, keyspace: string): Promise<boolean> {
  try {
    const { status } = await rest.get(
      route`/storage_service/vnode_tablet_migrations/keyspaces/${keyspace}`,
      z.object({ status: z.string() }),
    );
    return status === 'migrating_to_tablets';
  } catch (error) {
    if (kindOf(error) === 'not_found' || isRefusal(error, /requires all nodes/)) return false;
    throw error;
  }
}

async function isLogstorOn(rest: ScyllaRest): Promise<boolean> {
  const features = await rest.get('/v2/config/experimental_features', z.array(z.string()));
  return features.includes('logstor');
}

async function usesLogstor(rest: ScyllaRest, keyspace: string, table: string): Promise<boolean> {
  try {
    await rest.get('/storage_service/logstor_info', z.unknown(), { query: { keyspace, table } });
    return true;
  } catch (error) {
    if (kindOf(error) === 'not_found' || isRefusal(error, /does not use logstor/)) return false;
    throw error;
  }
}
