import { kindOf, messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { sumOf } from '../../../../common/sum.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import type { BackupSchema } from '../../../../openapi/node-api/catalogue.ts';
import type { Limitation } from '../../../../openapi/node-api/limitations.ts';
import { readSavedSchema } from '../../../catalogue/catalogue.ts';
import { requireLive } from '../../../cluster/topology.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import { readTables } from '../../../schema/live/table-inventory.ts';
import { Schema } from '../../../schema/schema.ts';
import { readLeftovers } from '../changes/leftovers.ts';
import { adoptedSources } from './assign-sources.ts';
import { checkBackupNodes } from './backup-gaps.ts';
import { bytesOf } from './batch-pool.ts';
import { checkCoverage } from './check-coverage.ts';
import { checkFormats, checkRoom } from './check-nodes.ts';
import { checkPermissions } from './check-permissions.ts';
import { checkRoles } from './check-roles.ts';
import { checkColumns, reportUnfilled } from './check-tables.ts';
import { checkTargets } from './check-targets.ts';
import { chooseWays } from './choose-ways.ts';
import { compareWithSaved } from './compare-with-saved.ts';
import { findBackup } from './find-backup.ts';
import { indexSources, type IndexedNode } from './index-sources.ts';
import { warnOfNewer, warnOfOlder } from './other-backups.ts';
import { checkPatterns, NO_ROLES, pairTables } from './pair-tables.ts';
import { planTruncation } from './plan-truncation.ts';
import { readOriginals } from './read-originals.ts';
import {
  refuseEmptied,
  tolerate,
  type Planning,
  type PlanRequest,
  type RestorePlan,
  type Source,
  type TablePair,
} from './restore-plan.ts';
import { fitSchema, warnOfLostRepairMode, withDefaultsSpeltOut } from './schema/fit-schema.ts';
import { planSchemaWork, schemaTablesToAdopt, tablesCreatedBy } from './schema/plan-schema-work.ts';
import { warnOfData } from './warn-of-data.ts';

/** What earlier runs of the task have done. */
export interface Headway {
  schemaIsRestored: boolean;
  hasLoaded: boolean;
  hasTruncated: boolean;
  /** The tables whose adopted files could not be repaired. */
  unrepairable: readonly string[];
  /** The source without the SSTables that are loaded. */
  remainderOf: (source: Source) => Source;
}

const NO_HEADWAY: Headway = {
  schemaIsRestored: false,
  hasLoaded: false,
  hasTruncated: false,
  unrepairable: [],
  remainderOf: (source) => source,
};

/** Decides what a restore does, and makes every check that can be made. It changes nothing. */
export async function planRestore(
  request: PlanRequest,
  headway = NO_HEADWAY,
): Promise<RestorePlan> {
  const { needs, cluster, options, signal } = request;
  const topology = await cluster.readTopology(signal);
  const nodes = requireLive(topology.nodes);
  const { backup, newer, older, remarks } = await findBackup(request, topology);
  const warnings = [...topology.releaseNotices, ...remarks];
  const omissions: string[] = [];
  const planning: Planning = {
    needs,
    cluster,
    options,
    signal,
    backup,
    nodes,
    capabilities: topology.capabilities,
    ownTables: topology.ownTables,
    warn: (text) => warnings.push(text),
    omit: (text) => (text === NO_ROLES && options.restore_roles) || omissions.push(text),
  };
  warnOfNewer(planning, newer);
  await checkBackupNodes(planning);
  const files = await readSchemaFiles(planning);
  const original = files.cql && Schema.parse(files.cql.map((row) => row.cql_stmt));
  const saved = original && (request.scratch?.(original) ?? original);
  if (saved) warnOfOlder(planning, older, saved);
  const live = await readLiveSchema(cluster);
  const { tables: clusterTables } = await readTables(cluster, topology, signal);
  const inventory = new Map(clusterTables.map((table) => [formatTable(table), table]));
  const leftovers = await readLeftovers(needs.journal, cluster);

  const limitation = (name: Limitation): string | undefined => topology.limitation(name);
  const work =
    options.restore_schema && saved && !headway.schemaIsRestored
      ? await planSchemaWork(
          planning,
          withDefaultsSpeltOut(saved, topology.capabilities),
          files.alternator,
          live,
          inventory,
        )
      : undefined;
  const schema = work && (await fitSchema(planning, work, live, limitation));
  const schemas = { saved, target: new Schema([...live.objects, ...(schema?.objects ?? [])]) };

  let pairs: TablePair[] = [];
  if (options.restore_schema && !saved) {
    const tables = schemaTablesToAdopt(planning, live, inventory);
    pairs = tables.map((table) => ({ source: table, target: table }));
  } else if (options.restore_tables) {
    if (!options.restore_schema) checkPatterns(planning, backup.tables);
    const created = schema ? tablesCreatedBy(schema) : [];
    const existing = new Map([
      ...inventory,
      ...created.map((table) => [formatTable(table), {}] as const),
    ]);
    pairs = pairTables(planning, { saved, existing, droppedViews: leftovers.views });
    if (!options.restore_schema) options.renaming.check(pairs.map(({ source }) => source));
    checkColumns(planning, pairs, schemas);
    await checkCoverage(planning, pairs, saved ?? live);
    const inPlace = pairs.filter(
      ({ source, target }) => formatTable(source) === formatTable(target),
    );
    const tables = inPlace.flatMap(({ target }) => inventory.get(formatTable(target)) ?? []);
    if (saved) compareWithSaved(planning, tables, { saved, live }, leftovers);
  }

  const indexed =
    pairs.length > 0
      ? await indexSources(
          planning,
          pairs.map(({ source }) => source),
        )
      : [];
  const { unrepairable, remainderOf } = headway;
  const ways = options.restore_tables
    ? await chooseWays(planning, { pairs, indexed, inventory, schemas, unrepairable, remainderOf })
    : undefined;
  const sources = ways?.sources ?? schemaSources(planning, indexed);
  checkFormats(planning, sources);
  await checkTargets(planning, sources, inventory);
  await checkRoom(planning, sources.map(remainderOf), schemas);

  const sized = measure(planning, pairs, sources, indexed);
  refuseEmptied(
    backup.tag,
    sized.filter(({ size, damagedBytes }) => size > 0 && size === damagedBytes),
  );
  if (options.restore_tables)
    reportUnfilled(planning, sized, schema ? tablesCreatedBy(schema) : []);
  const prepared = sized.filter(({ needsPreparing }) => needsPreparing).map(({ target }) => target);
  const present = prepared.filter((table) => inventory.has(formatTable(table)));
  await checkPermissions(planning, schema?.objects ?? [], present);

  const { views, tombstoneGcOf } = await readOriginals(
    planning,
    schemas.target,
    prepared,
    leftovers,
  );
  const toTruncate =
    options.truncate && !headway.hasTruncated
      ? await planTruncation(planning, sized, inventory)
      : undefined;
  if (!headway.hasLoaded && !options.truncate)
    await warnOfData(planning, present, schemas.target, leftovers);
  const tables = sized.map((table) => ({
    ...table,
    way: table.size > 0 ? ways?.wayOf(table) : undefined,
    tombstoneGc: tombstoneGcOf(table.target),
  }));
  warnOfLostRepairMode(planning, tables, schemas.target, limitation);
  const coming = { objects: schema?.objects ?? [], tables: schema ? tablesCreatedBy(schema) : [] };
  return {
    backup,
    nodes,
    capabilities: planning.capabilities,
    ownTables: planning.ownTables,
    schema,
    tables,
    sources,
    views,
    toTruncate,
    roles: options.restore_roles
      ? await checkRoles(request, { topology, backup, coming })
      : undefined,
    omissions,
    warnings,
    hint: ways?.hint,
  };
}

async function readSchemaFiles(planning: Planning): Promise<BackupSchema> {
  try {
    return await readSavedSchema(planning.backup, planning.signal);
  } catch (error) {
    if (planning.options.restore_schema || kindOf(error) !== 'failed') throw error;
    planning.signal.throwIfAborted();
    tolerate(planning, [messageOf(error)]);
    return {};
  }
}

/** Without tables, the only files are those of `system_schema`, which every node needs. */
function schemaSources(planning: Planning, indexed: IndexedNode[]): Source[] {
  return indexed.flatMap((from) =>
    planning.nodes.flatMap((to) => adoptedSources(planning, from, to)),
  );
}

function measure(
  { ownTables }: Planning,
  pairs: TablePair[],
  sources: Source[],
  indexed: IndexedNode[],
): Omit<RestorePlan['tables'][number], 'tombstoneGc'>[] {
  const usable = groupBy(sources, ({ table }) => formatTable(table));
  const stored = groupBy(
    indexed.flatMap(({ directories }) => directories),
    ({ table }) => formatTable(table),
  );
  return pairs.map((pair) => {
    const name = formatTable(pair.source);
    const sstables = (usable.get(name) ?? []).flatMap((source) => source.sstables);
    const damagedBytes = sumOf(stored.get(name) ?? [], ({ damaged }) => bytesOf(damaged));
    return {
      ...pair,
      size: bytesOf(sstables) + damagedBytes,
      damagedBytes,
      needsPreparing: sstables.length > 0 && !ownTables.purposeOf(pair.target),
    };
  });
}
