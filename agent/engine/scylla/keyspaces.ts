import { z } from 'zod';
import { groupBy } from '../../../common/group-by.ts';
import type { Keyspace } from '../../../openapi/node-api/node.ts';
import type { Release } from './release.ts';
import type { RestOptions, ScyllaRest } from './rest.ts';

export async function readKeyspaces(rest: ScyllaRest, release: Release): Promise<Keyspace[]> {
  const names = (query: RestOptions['query']): Promise<string[]> =>
    rest.get('/storage_service/keyspaces', z.array(z.string()), { query });
  // Read first, so that a keyspace made meanwhile is left out rather than taken for a local one.
  const all = await names({});
  const [replicated, tablets, tables] = await Promise.all([
    names({ type: 'non_local_strategy' }),
    // Older releases ignore the parameter, and would call every keyspace a tablet one.
    release.has('tablets') ? names({ replication: 'tablets' }) : ([] as string[]),
    rest.get('/column_family/name', z.array(z.string())),
  ]);
  // Only the first colon separates: Alternator's table names have more.
  const tablesOf = groupBy(tables, (name) => name.slice(0, name.indexOf(':')));
  return all.sort().map((name) => ({
    name,
    replication: tablets.includes(name)
      ? 'tablets'
      : replicated.includes(name)
        ? 'vnodes'
        : 'local',
    tables: (tablesOf.get(name) ?? []).map((table) => table.slice(name.length + 1)).sort(),
  }));
}
