import type { Registry } from 'prom-client';
import { groupBy } from '../../../common/group-by.ts';
import { addScrapedGauge, type Sample } from '../scraped-gauge.ts';
import { isLoaded, type BatchRecord, type Ledger } from './ledger.ts';
import { bytesOf } from './plan/batch-pool.ts';
import { hostsOf, restoreProgressOf } from './progress.ts';

type Family = [
  name: string,
  help: string,
  labelNames: string[],
  samples: (ledger: Ledger) => Sample[],
];
type HostFigure = Exclude<keyof ReturnType<typeof hostsOf>[number], 'host'>;

const SOURCE_LABELS = ['snapshot_tag', 'location', 'dc', 'node', 'keyspace', 'table'];
const STATE_LABELS = ['location', 'snapshot_tag', 'host'];
const VIEW_STATUS = { UNKNOWN: 0, STARTED: 1, SUCCESS: 2 };

const VERIFICATION: Family[] = [
  [
    'rows_checked',
    'Sampled rows that were looked for.',
    ['keyspace', 'table'],
    byTable('rows_checked'),
  ],
  ['rows_found', 'Sampled rows that were found.', ['keyspace', 'table'], byTable('rows_found')],
];

const RESTORE: Family[] = [
  ['progress', 'Percentage of the bytes that are restored.', ['snapshot_tag'], progress],
  [
    'remaining_bytes',
    "Bytes of a backed-up node's table that are not restored yet.",
    SOURCE_LABELS,
    remainingBytes,
  ],
  [
    'state',
    '0 idle, 1 downloading, 2 loading, 3 error, 4 native restore.',
    STATE_LABELS,
    nodeStates,
  ],
  ['batch_size', 'Bytes of the batches that the node has been given.', ['host'], batchBytes],
  ['restored_bytes', 'Bytes that the node has restored.', ['host'], byHost('restored_bytes')],
  [
    'restore_duration',
    'Milliseconds that the node has spent restoring.',
    ['host'],
    byHost('restore_duration'),
  ],
  [
    'streamed_bytes',
    'Bytes that the node has loaded after a download.',
    ['host'],
    byHost('streamed_bytes'),
  ],
  [
    'stream_duration',
    'Milliseconds that the node has spent loading.',
    ['host'],
    byHost('stream_duration'),
  ],
  [
    'downloaded_bytes',
    'Bytes that the node has downloaded.',
    ['location', 'host'],
    byLocation('downloaded_bytes'),
  ],
  [
    'download_duration',
    'Milliseconds that the node has spent downloading.',
    ['location', 'host'],
    byLocation('download_duration'),
  ],
  ['view_build_status', '0 unknown, 1 started, 2 success.', ['keyspace', 'view'], viewStatuses('')],
];

const ONE_TO_ONE: Family[] = [
  ['progress', 'Percentage of the bytes that are restored.', ['snapshot_tag'], progress],
  [
    'download_remaining_bytes',
    "Bytes of a node's table that are not restored yet.",
    SOURCE_LABELS,
    remainingBytes,
  ],
  [
    'state',
    '0 idle, 1 downloading, 2 loading, 3 done, 4 error.',
    [...STATE_LABELS, 'worker'],
    workerStates,
  ],
  [
    'view_build_status',
    '0 unknown, 1 started, 2 success.',
    ['keyspace', 'view'],
    viewStatuses('_index'),
  ],
];

/** Publishes the restores in the returned map, which is by cluster ID, whenever metrics are asked for. */
export function restoreMetrics(
  registry: Registry,
  type: 'restore' | '1_1_restore',
): Map<string, Ledger> {
  const latest = new Map<string, Ledger>();
  const [prefix, families] =
    type === 'restore' ? ['restore', RESTORE] : ['one2onerestore', ONE_TO_ONE];
  for (const [name, help, labelNames, samples] of [...families, ...VERIFICATION]) {
    addScrapedGauge(
      registry,
      `${prefix}_${name}`,
      help,
      ['cluster', ...labelNames],
      () =>
        [...latest].flatMap(([cluster, ledger]) =>
          samples(ledger).map(([labels, value]): Sample => [{ cluster, ...labels }, value]),
        ),
      { summed: true },
    );
  }
  return latest;
}

function progress(ledger: Ledger): Sample[] {
  const { size, restored, stage, snapshot_tag } = restoreProgressOf(ledger);
  return [[{ snapshot_tag }, size > 0 ? (100 * restored) / size : Number(stage === 'DONE') * 100]];
}

function remainingBytes({ sources, batches }: Ledger): Sample[] {
  const labelsOf = ({
    location,
    id,
    table,
  }: Omit<BatchRecord['source'], 'sstables'>): Sample[0] => ({
    snapshot_tag: id.tag,
    location,
    dc: id.dc,
    node: id.hostId,
    keyspace: table.keyspace,
    table: table.table,
  });
  if (sources.length === 0) return [];
  return [
    ...sources.map(({ source, bytes }): Sample => [labelsOf(source), bytes]),
    ...[...batches.values()]
      .filter(isLoaded)
      .map(({ source, size }): Sample => [labelsOf(source), -size]),
  ];
}

/** For each node and location: what its batches are doing now. */
function activities({
  batches,
  failingNodes,
}: Ledger): { labels: Sample[0]; active: BatchRecord[]; failing: boolean }[] {
  const groups = groupBy(
    [...batches.values(), ...failingNodes.values()],
    ({ node, source }) => `${node.address} ${source.location}`,
  );
  return [...groups.values()].flatMap((group) =>
    group.slice(0, 1).map(({ node, source }) => ({
      labels: { location: source.location, snapshot_tag: source.id.tag, host: node.address },
      active: group.filter((batch) => !isLoaded(batch) && batches.has(batch.batchId)),
      failing: failingNodes.has(node.hostId),
    })),
  );
}

function isLoading({ loadStartedAt }: BatchRecord): boolean {
  return loadStartedAt !== undefined;
}

function nodeStates(ledger: Ledger): Sample[] {
  return activities(ledger).map(({ labels, active, failing }) => {
    const loading = active.find(isLoading);
    if (loading) return [labels, loading.method === 'native' ? 4 : 2];
    return [labels, active.length > 0 ? 1 : failing ? 3 : 0];
  });
}

function workerStates(ledger: Ledger): Sample[] {
  return activities(ledger).flatMap(({ labels, active, failing }): Sample[] => {
    const resting = failing ? 4 : ledger.isPast('DATA') ? 3 : 0;
    return [
      [{ ...labels, worker: 'download' }, active.every(isLoading) ? resting : 1],
      [{ ...labels, worker: 'refresh' }, active.some(isLoading) ? 2 : resting],
    ];
  });
}

function batchBytes({ batches }: Ledger): Sample[] {
  return Array.from(
    groupBy(batches.values(), ({ node }) => node.address),
    ([host, own]) => [{ host }, bytesOf(own)],
  );
}

function byHost(figure: HostFigure): Family[3] {
  return ({ batches }) => hostsOf(batches.values()).map((row) => [{ host: row.host }, row[figure]]);
}

function byLocation(figure: HostFigure): Family[3] {
  return ({ batches }) =>
    [...groupBy(batches.values(), ({ source }) => source.location)].flatMap(([location, own]) =>
      hostsOf(own).map((row): Sample => [{ location, host: row.host }, row[figure]]),
    );
}

function viewStatuses(indexSuffix: string): Family[3] {
  return ({ state }) =>
    state.views.map(({ keyspace, name, type, status }) => [
      { keyspace, view: type === 'index' ? name + indexSuffix : name },
      VIEW_STATUS[status],
    ]);
}

function byTable(figure: 'rows_checked' | 'rows_found'): Family[3] {
  return ({ state: { verified = [] } }) =>
    verified.map((row) => [{ keyspace: row.keyspace, table: row.table }, row[figure]]);
}
