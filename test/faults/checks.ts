import { messageOf } from '../../common/errors.ts';
import { outstanding, schemaOf, stagedFiles } from '../e2e/restore/shop.ts';
import type { Deployment } from '../support/deployment.ts';
import { KEYSPACES, TABLES, type Workload } from './workload.ts';

export function demand(holds: unknown, breach: string): asserts holds {
  if (!holds) throw new Error(breach);
}

interface Change {
  change: string;
  /** What an outstanding change must say to stand for it. Nothing can stand for one without this. */
  shownAs?: RegExp;
}

/** What differs on the nodes. With `wasDropped`, the schema is being restored and may be absent. */
export function changesOnNodes(
  d: Deployment,
  schemaBefore: string[],
  wasDropped = false,
): Change[] {
  const { sim } = d;
  // The simulator reports tombstone_gc by itself.
  const plain = (schema: string[]) =>
    schema.map((cql) => cql.replace(/tombstone_gc = \{.*?\}/, ''));
  const [before, now] = [plain(schemaBefore), plain(schemaOf(d))];
  const isAbsent = wasDropped && !now.some((cql) => KEYSPACES.some((name) => cql.includes(name)));
  const lost = isAbsent ? [] : before.filter((cql) => !now.includes(cql));
  const partly = wasDropped ? /is partly restored/ : undefined;
  return [
    ...sim.problems().map((change) => ({ change, shownAs: wordsFor(change) })),
    ...sim.snapshots().map((tag) => ({ change: `snapshot ${tag}`, shownAs: RegExp(tag) })),
    ...sim.nodes.flatMap((node) =>
      stagedFiles({ sim: { nodes: [node] } } as any).map((path) => ({
        change: `${path} on ${node.address}`,
        shownAs: RegExp(`files may be waiting on ${node.address}\\b`),
      })),
    ),
    ...now
      .filter((cql) => !before.includes(cql))
      .map((cql) => ({
        change: `the new ${cql}`,
        shownAs: /drydock_drill_\w+/.exec(cql)?.map((name) => RegExp(name))[0],
      })),
    ...lost.map((cql) => ({
      change: `the loss of ${cql}`,
      shownAs: cql.startsWith('CREATE INDEX') ? /by_value is dropped|is partly restored/ : partly,
    })),
  ];
}

function wordsFor(setting: string) {
  const [, table] = /^tombstone_gc of (\S+) was left/.exec(setting) ?? [];
  const [, address] = /^(\S+): auto compaction of \S+ was left/.exec(setting) ?? [];
  if (table) return RegExp(`tombstone collection of ${table} is off`);
  if (address) return RegExp(`compaction of .* is off on ${address}\\b`);
  return setting.startsWith('tablet balancing was left') ? /balancing is paused/ : undefined;
}

export async function checkChangesAreShown(
  d: Deployment,
  schemaBefore: string[],
  { wasDropped = false },
) {
  // Read first, because the server goes on taking changes back.
  const shown = await outstanding(d);
  const hidden = changesOnNodes(d, schemaBefore, wasDropped).filter(
    ({ shownAs }) => !shown.some((text) => shownAs?.test(text)),
  );
  demand(
    hidden.length === 0,
    `not shown as outstanding: ${hidden.map(({ change }) => change).join('; ')} (shown: ${shown.join('; ')})`,
  );
}

export function checkReplicas(
  { sim }: Deployment,
  rowsOf: (table: string) => Record<string, string>,
) {
  try {
    for (const table of TABLES) sim.assertRows(table, rowsOf(table));
  } catch (error) {
    demand(false, `the run says DONE, but ${messageOf(error)}`);
  }
}

export async function checkOnlyFilesOf(
  d: Deployment,
  location: string,
  tag: string,
  keys: Iterable<string>,
) {
  const nodes = await d.apiOk('GET', `backups/files?locations=${location}&snapshot_tag=${tag}`);
  const named = nodes
    .flatMap(({ files }: any) => files)
    .flatMap(({ path, files }: any) => files.map((file: string) => `${path}/${file}`));
  const stray = [...keys].filter(
    (key) => !key.includes(tag) && !named.includes(key) && !key.startsWith('backup/encryption/'),
  );
  demand(stray.length === 0, `the purge says DONE, but leaves ${stray.join(', ')}`);
}

export async function completeBackups(d: Deployment, location: string): Promise<string[]> {
  const items = (await d.apiOk('GET', `backups?locations=${location}`)) ?? [];
  return items
    .flatMap(({ snapshot_info }: any) => snapshot_info)
    .filter(({ state }: any) => state === undefined)
    .map(({ snapshot_tag }: any) => snapshot_tag);
}

/** Restores the backup beside the live tables. Each row must be one from between the two times. */
export async function checkRestores(
  d: Deployment,
  workload: Workload,
  backup: { location: string; tag: string; from: number; to: number },
) {
  const { location, tag, from, to } = backup;
  const breach = `${tag} is listed as complete, but`;
  const { rows } = await restoreBeside(d, location, tag, breach);
  for (const table of TABLES) {
    const wrong = workload.wrongKeys(table, rows.get(table)!, from, to);
    demand(wrong.length === 0, `${breach} it restores wrong rows of ${table}: ${wrong.join()}`);
  }
}

/** The rows of each table in a backup, and the tag that `latest` came to. */
export async function restoreBeside(
  d: Deployment,
  location: string,
  snapshot_tag: string,
  breach: string,
) {
  for (const table of TABLES) d.sim.createTable(`copy_${table}`, { replication: 1 });
  const { task, progress } = await d
    .runTask('restore', {
      location: [location],
      snapshot_tag,
      restore_tables: true,
      keyspace: KEYSPACES,
      rename: Object.fromEntries(KEYSPACES.map((name) => [name, `copy_${name}`])),
    })
    .catch((error) => {
      throw new Error(`${breach} it does not restore: ${messageOf(error)}`);
    });
  await d.apiOk('DELETE', `task/${task}`);
  const rows = new Map(TABLES.map((table) => [table, d.sim.rows(`copy_${table}`)]));
  for (const name of KEYSPACES) d.sim.execute(`DROP KEYSPACE copy_${name}`);
  return { tag: progress.snapshot_tag as string, rows };
}
