import { gunzipSync } from 'node:zlib';
import { parse, stringify } from 'lossless-json';
import { formatBackupId, manifestsPrefix } from '../../common/backup-format/bucket-layout.ts';
import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { invalid, messageOf, notFound } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { TableSelection } from '../../common/tables/table-selection.ts';
import { printable } from '../../common/text/printable.ts';
import { normalizeUuid } from '../../common/text/uuid.ts';
import { readObject } from '../bucket/object-reads.ts';
import {
  listManifests,
  readManifest,
  tryReadManifest,
  UnreadableManifest,
  type StoredManifest,
} from '../catalogue/manifests.ts';
import { describePlan, planDownload, type Destination } from './download-plan.ts';
import { runDownload, type Pace } from './download-run.ts';
import type { Session } from './session.ts';

export interface DownloadFlags extends Destination, Pace {
  snapshotTag?: string;
  node?: string;
  keyspace?: string[];
  dryRun?: boolean;
  listNodes?: boolean;
  listSnapshots?: boolean;
  dumpManifest?: boolean;
  dumpTokens?: boolean;
}

export async function downloadFiles(session: Session, flags: DownloadFlags): Promise<void> {
  const { bucket, signal } = session;
  const selection = new TableSelection(flags.keyspace);
  const manifests = await listManifests(bucket, manifestsPrefix(), { signal });
  if (flags.listNodes) return print(await describeNodes(session, finished(manifests)));

  const hostId = await hostIdOf(session, flags.node);
  if (!manifests.some((id) => id.hostId === hostId)) {
    throw notFound(`${bucket.name} holds no backup of node ${hostId}; see --list-nodes`);
  }
  const own = finished(manifests).filter((id) => id.hostId === hostId);
  if (flags.listSnapshots) return print(await tagsOf(session, own, flags.keyspace && selection));

  const id = chooseManifest(own, manifests, hostId, flags.snapshotTag);
  if (flags.dumpTokens)
    return print([(await readManifest(bucket, id, { signal })).tokens.join(',')]);
  if (flags.dumpManifest) return print([await manifestText(session, id, selection)]);

  const plan = await planDownload(session, id, selection, flags);
  warn(plan.warnings);
  return flags.dryRun ? print(describePlan(plan)) : runDownload(session, plan, flags);
}

/** A node's part of a backup counts once it is final, unless the backup is being deleted. */
function finished(manifests: readonly StoredManifest[]): StoredManifest[] {
  const withdrawn = new Set(
    manifests.filter(({ kind }) => kind === 'withdrawn').map(formatBackupId),
  );
  return manifests.filter((id) => id.kind === 'final' && !withdrawn.has(formatBackupId(id)));
}

async function hostIdOf({ config, log }: Session, given: string | undefined): Promise<string> {
  if (given !== undefined) return normalizeUuid(given) ?? given;
  const { openEngine } = await import('../engine/open-engine.ts');
  try {
    return (await openEngine(config, log).describe()).hostId;
  } catch (error) {
    throw invalid(
      `cannot ask the database for this node's host ID (${messageOf(error)}); give one with --node`,
      error,
    );
  }
}

function chooseManifest(
  own: StoredManifest[],
  all: StoredManifest[],
  hostId: string,
  tag: string | undefined,
): StoredManifest {
  if (tag === undefined) throw invalid('missing --snapshot-tag; see --list-snapshots');
  snapshotTagTime(tag);
  const found = own.find((id) => id.tag === tag);
  if (found) return found;
  const isUnfinished = all.some(
    (id) => id.hostId === hostId && id.tag === tag && id.kind === 'temporary',
  );
  throw notFound(
    `node ${hostId} ${isUnfinished ? 'did not finish' : 'has no'} backup ${tag}; see --list-snapshots`,
  );
}

async function describeNodes(
  { bucket, signal }: Session,
  manifests: StoredManifest[],
): Promise<string[]> {
  const lines: string[] = [];
  for (const [clusterId, ofCluster] of groupBy(manifests, (id) => id.clusterId)) {
    const nodes: { dc: string; line: string }[] = [];
    let name: string | undefined;
    for (const [newest] of groupBy(ofCluster, ({ dc, hostId }) => `${dc}/${hostId}`).values()) {
      if (!newest) continue;
      const manifest = await tryReadManifest(bucket, newest, { signal });
      const { ip = '?', cluster_name } = manifest instanceof UnreadableManifest ? {} : manifest;
      name ??= cluster_name;
      nodes.push({ dc: newest.dc, line: `  - ${ip} (${newest.hostId})` });
    }
    nodes.sort((a, b) =>
      `${a.dc} ${a.line}`.localeCompare(`${b.dc} ${b.line}`, 'en', { numeric: true }),
    );
    lines.push(`Cluster: ${name ?? '?'} (${clusterId})`);
    for (const [dc, ofDc] of groupBy(nodes, (node) => node.dc))
      lines.push(`${dc}:`, ...ofDc.map(({ line }) => line));
    lines.push('');
  }
  return lines;
}

async function tagsOf(
  { bucket, signal }: Session,
  own: StoredManifest[],
  selection: TableSelection | undefined,
): Promise<string[]> {
  const tags = new Set<string>();
  const known = new Map<string, TableName>();
  for (const id of own) {
    const index = selection && (await readManifest(bucket, id, { signal })).index;
    if (!index || index.some(selection.has)) tags.add(id.tag);
    for (const { keyspace, table } of index ?? [])
      known.set(formatTable({ keyspace, table }), { keyspace, table });
  }
  warn(selection?.warnings([...known.values()]) ?? []);
  return [...tags];
}

/** As stored, with exact tokens and with the keys that we do not know. */
async function manifestText(
  { bucket, signal }: Session,
  id: StoredManifest,
  selection: TableSelection,
): Promise<string> {
  const { index } = await readManifest(bucket, id, { signal });
  const stored = parse(gunzipSync(await readObject(bucket, id.key, { signal })).toString()) as {
    index: unknown[] | null;
  };
  warn(selection.warnings(index));
  const selected = index.flatMap((table, position) =>
    selection.has(table) ? [stored.index?.[position]] : [],
  );
  return stringify({ ...stored, index: selected }, undefined, 2) ?? '';
}

function print(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

function warn(warnings: readonly string[]): void {
  process.stderr.write(warnings.map((text) => `Warning: ${printable(text)}\n`).join(''));
}
