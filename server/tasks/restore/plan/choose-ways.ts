import { formatLocation } from '../../../../common/backup-format/location.ts';
import { invalid } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { sctoolLine } from '../../../../common/text/suggested-command.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { hasCounters } from '../../../schema/compare-tables.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import { leavesTabletsOpen, replicaCount } from '../../../schema/replication.ts';
import type { Schema } from '../../../schema/schema.ts';
import { adoptedSources, streamedSources } from './assign-sources.ts';
import { dcsOf, missingNodes } from './backup-gaps.ts';
import { findOverfilledTwin } from './check-nodes.ts';
import type { IndexedNode } from './index-sources.ts';
import { findSmallerDisk, linkOf, pairNodes, type Twins } from './pair-nodes.ts';
import { placementsOn, readTokens } from './placement.ts';
import { hasViewsToFill } from './read-originals.ts';
import type { Planning, Source, TablePair, Way } from './restore-plan.ts';
import { compareReplicas, type Mismatch } from './same-replicas.ts';

export interface Subjects {
  pairs: readonly TablePair[];
  indexed: readonly IndexedNode[];
  inventory: ReadonlyMap<string, ClusterTable>;
  schemas: { saved: Schema | undefined; target: Schema };
  /** By target table: those that were adopted once, and could then not be repaired. */
  unrepairable: readonly string[];
  remainderOf: (source: Source) => Source;
}

export interface Ways {
  sources: Source[];
  wayOf: (pair: TablePair) => Way;
  /** That a 1-1 restore would work, where this one streams everything. */
  hint?: string;
}

interface Pairing {
  twins: Twins[];
  placementOf: (keyspace: string) => string;
  mismatchOf: (pair: TablePair) => Mismatch | undefined;
}

const VIEWS = 'only a stream fills its materialized views';
const ADOPTED: Way = { load: 'adopt', reason: 'tokens and replicas are as in the backup' };

/** Decides for each table whether the nodes take their twins' files, or stream them. */
export async function chooseWays(planning: Planning, subjects: Subjects): Promise<Ways> {
  const { options, capabilities } = planning;
  if (options.oneToOne) return oneToOneWays(planning, subjects);
  const streamed = subjects.indexed.flatMap((from) => streamedSources(planning, from));
  const streamAll = (reason: string): Ways => ({
    sources: streamed,
    wayOf: () => ({ load: 'stream', reason }),
  });
  if (options.strategy === 'stream') return streamAll('the strategy is stream');
  const pairing = doubtAboutRing(planning) ?? (await pairUp(planning, subjects));
  if (!capabilities.checkedAdoption) {
    return {
      ...streamAll('these nodes adopt files only in a 1-1 restore'),
      hint: typeof pairing === 'string' ? undefined : await hintOf(planning, subjects, pairing),
    };
  }
  if (typeof pairing === 'string') return streamAll(pairing);

  const { schemas, unrepairable, remainderOf } = subjects;
  const wayOf = waysOf(
    subjects,
    ({ target }) =>
      unrepairable.includes(formatTable(target))
        ? 'its repair failed'
        : needOfStream(planning, schemas.target, target),
    pairing,
  );
  const sources = pairing.twins.flatMap(({ from, to }) =>
    streamedSources(planning, from).map((source): Source => {
      const keyspace = schemas.target.find('keyspace', source.target.keyspace);
      // A node that owns nothing of a keyspace skips its check, and would take rows that nobody reads.
      const isReplica = keyspace && replicaCount(keyspace, new Set([to.dc])) > 0;
      if (!isReplica || wayOf(source).load === 'stream') return source;
      return {
        ...source,
        mode: 'adopt_or_stream',
        loaders: [to.hostId],
        standIns: source.loaders,
        placement: pairing.placementOf(source.target.keyspace),
      };
    }),
  );
  const overfilled = await findOverfilledTwin(
    planning,
    { adopted: sources.map(remainderOf), streamed: streamed.map(remainderOf) },
    schemas,
  );
  if (overfilled) return streamAll(`${overfilled.address} has no room for all its twin's files`);
  return { sources, wayOf };
}

/** It refuses what is known to differ, and streams what cannot be shown to be equal. */
async function oneToOneWays(planning: Planning, subjects: Subjects): Promise<Ways> {
  const { options, capabilities, ownTables, signal, warn } = planning;
  const { pairs, schemas } = subjects;
  const refuse = (reason: string): Error =>
    invalid(
      `cannot restore 1-1: ${reason}; ${options.nodesMapping ? 'correct the nodes mapping, or ' : ''}use "sctool restore"`,
    );
  const tablets = pairs.find(({ target }) => hasTablets(subjects, target));
  if (tablets) {
    throw invalid(
      `cannot restore 1-1: keyspace ${tablets.target.keyspace} uses tablets; leave it out with --keyspace, and restore it with "sctool restore"`,
    );
  }
  const pairing = await pairUp(planning, subjects);
  if (typeof pairing === 'string') throw refuse(pairing);
  const obstacle = await obstacleToOneToOne(subjects, pairing, signal);
  if (obstacle) throw refuse(obstacle);

  const doubt = doubtAboutRing(planning);
  const unproven = pairs.filter(
    (pair) => !ownTables.purposeOf(pair.target) && (doubt ?? pairing.mismatchOf(pair)),
  );
  if (unproven[0]) {
    const names = summarize(unproven.map(({ target }) => formatTable(target)));
    warn(`${names} will be streamed, since ${doubt ?? pairing.mismatchOf(unproven[0])?.reason}`);
  }
  const wayOf = waysOf(
    subjects,
    ({ target }) =>
      doubt ?? (hasViewsToFill(capabilities, schemas.target, target) ? VIEWS : undefined),
    pairing,
  );
  const sources = pairing.twins
    .flatMap(({ from, to }) => adoptedSources(planning, from, to))
    .map((source): Source =>
      wayOf(source).load === 'stream'
        ? { ...source, mode: 'stream' }
        : { ...source, placement: pairing.placementOf(source.target.keyspace) },
    );
  return { sources, wayOf };
}

function waysOf(
  { pairs }: Subjects,
  reasonToStream: (pair: TablePair) => string | undefined,
  { mismatchOf }: Pairing,
): (table: Pick<TablePair, 'target'>) => Way {
  const reasons = new Map(
    pairs.map((pair) => [
      formatTable(pair.target),
      mismatchOf(pair)?.reason ?? reasonToStream(pair),
    ]),
  );
  return ({ target }) => {
    const reason = reasons.get(formatTable(target));
    return reason === undefined ? ADOPTED : { load: 'stream', reason };
  };
}

async function pairUp(
  { backup, nodes, options, signal }: Planning,
  { indexed, inventory, schemas }: Subjects,
): Promise<Pairing | string> {
  const tokens = await readTokens(nodes, signal);
  const twins = pairNodes(indexed, tokens, options.nodesMapping);
  if (typeof twins === 'string') return twins;
  const ring = {
    twins: twins.map(linkOf),
    lacksDcs: dcsOf(backup).some((dc) => !indexed.some(({ id }) => id.dc === dc)),
  };
  return {
    twins,
    placementOf: placementsOn(tokens, schemas.target),
    mismatchOf({ source, target }) {
      if (inventory.get(formatTable(target))?.replication === 'local') return undefined;
      const before = schemas.saved?.find('keyspace', source.keyspace);
      const now = schemas.target.find('keyspace', target.keyspace);
      return compareReplicas(target.keyspace, { before, now }, ring);
    },
  };
}

/** Why the nodes that pair up may not be the whole ring, then or now. */
function doubtAboutRing({ backup, nodes, options: { dcMapping } }: Planning): string | undefined {
  const down = backup.record?.down_nodes?.find(
    ({ dc }) => dcMapping.size === 0 || dcMapping.has(dc),
  );
  if (down) return `node ${down.ip} was down during the backup`;
  if (missingNodes(backup, dcMapping).length > 0) return 'the backup has lost a node';
  const changing = nodes.find(({ state }) => state !== 'normal');
  return changing && `${changing.address} is ${changing.state}`;
}

/** What a stream does for a table, and the adoption of files does not. */
function needOfStream(
  { capabilities }: Planning,
  schema: Schema,
  name: TableName,
): string | undefined {
  const table = schema.table(name);
  if (hasViewsToFill(capabilities, schema, name)) return VIEWS;
  if (table && hasCounters(table)) return "only a stream clears the nodes' cache of its counters";
  if (table && /\bcdc = true\b/.test(table.statements[0].cql))
    return 'only a stream reaches its change log';
  return undefined;
}

function hasTablets({ inventory }: Subjects, table: TableName): boolean {
  return inventory.get(formatTable(table))?.replication === 'tablets';
}

async function obstacleToOneToOne(
  { pairs }: Subjects,
  { twins, mismatchOf }: Pairing,
  signal: AbortSignal,
): Promise<string | undefined> {
  const differing = pairs.map(mismatchOf).find((mismatch) => mismatch?.isCertain);
  return differing?.reason ?? findSmallerDisk(twins, signal);
}

async function hintOf(
  { backup, capabilities, cluster, options, ownTables, signal }: Planning,
  subjects: Subjects,
  pairing: Pairing,
): Promise<string | undefined> {
  const { pairs, indexed, inventory, schemas } = subjects;
  // A 1-1 restore has no flags for these.
  const isBeyondIt =
    options.truncate ||
    options.allow_partial ||
    Object.keys(options.rename).length > 0 ||
    indexed.length < backup.nodes.length;
  const mayGetTablets = ({ target }: TablePair): boolean => {
    const keyspace = schemas.target.find('keyspace', target.keyspace);
    return inventory.has(formatTable(target))
      ? hasTablets(subjects, target)
      : capabilities.tablets && keyspace !== undefined && leavesTabletsOpen(keyspace);
  };
  const ofUsers = pairs.filter(({ target }) => !ownTables.purposeOf(target));
  if (isBeyondIt || pairs.some(mayGetTablets) || ofUsers.some(pairing.mismatchOf)) return undefined;
  if (await obstacleToOneToOne(subjects, pairing, signal)) return undefined;
  const locations = options.locations.map(formatLocation).join();
  const source = ['-L', locations, '-T', backup.tag, '--source-cluster-id', backup.clusterId];
  const command = sctoolLine(
    'restore 1-1-restore',
    cluster.settings,
    ...source,
    ...(options.keyspace.length > 0 ? ['-K', options.keyspace.join()] : []),
  );
  const when = options.restore_schema ? 'once the schema is restored, ' : '';
  return `The cluster has the backup's tokens and replicas, so ${when}this loads the tables without streaming: ${command}`;
}
