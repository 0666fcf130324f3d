import { invalid } from '../../../../common/errors.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import type { SourceIndex, StoredSSTable } from '../../../../openapi/node-api/restore.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import { levelObstacle, mayBeNative, type IndexedNode } from './index-sources.ts';
import type { Planning, Source } from './restore-plan.ts';

type Directory = SourceIndex['directories'][number];

/** Any node that can read a directory may stream its rows to their replicas. */
export function streamedSources(planning: Planning, indexed: IndexedNode): Source[] {
  const { options } = planning;
  const loaders = indexed.readers.map(({ node }) => node.hostId);
  const onlyLevelZero = levelObstacle(planning);
  function obstacleOf({ plain, level }: StoredSSTable): string | undefined {
    if (!plain) return 'is numbered or has versions, so only an agent can fetch it';
    if (!onlyLevelZero || level === 0) return undefined;
    const fact = level === undefined ? 'has a level that cannot be read' : `is at level ${level}`;
    return `${fact}, and ${onlyLevelZero}`;
  }

  return indexed.directories.flatMap((directory) => {
    const source = { ...sourceOf(planning, indexed, directory), loaders, mode: 'stream' as const };
    if (!mayBeNative(planning, indexed.readers)) return [source];
    const others = directory.sstables.filter(obstacleOf);
    if (options.method === 'native' && others[0]) {
      throw invalid(
        `--method native: SSTable ${others[0].name} of ${formatTable(directory.table)} ${obstacleOf(others[0])}; use --method auto`,
      );
    }
    return [
      { ...source, native: true, sstables: directory.sstables.filter((one) => !obstacleOf(one)) },
      { ...source, sstables: others },
    ];
  });
}

/** The one node takes the files as its own. */
export function adoptedSources(planning: Planning, indexed: IndexedNode, node: LiveNode): Source[] {
  if (!indexed.readers.some((reader) => reader.node.hostId === node.hostId)) {
    throw invalid(
      `${node.address} cannot read the files of node ${indexed.id.hostId} in ${indexed.location}; try "scylla-manager-agent check-location" on it`,
    );
  }
  return indexed.directories.map((directory) => {
    const source = sourceOf(planning, indexed, directory);
    return {
      ...source,
      key: `${source.key}/${node.hostId}`,
      loaders: [node.hostId],
      mode: 'adopt',
    };
  });
}

function sourceOf(
  { options }: Planning,
  { location, id }: IndexedNode,
  { table, sstables }: Directory,
): Omit<Source, 'loaders' | 'mode'> {
  return {
    key: `${id.hostId}/${formatTable(table)}/${table.version}`,
    location,
    id,
    table,
    target: options.renaming.table({ keyspace: table.keyspace, table: table.table }),
    sstables,
    native: false,
  };
}
