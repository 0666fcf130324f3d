import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { KeyedMutex } from '../../../common/concurrency.ts';
import { failed, invalid } from '../../../common/errors.ts';
import { groupBy } from '../../../common/group-by.ts';
import type { Logger } from '../../../common/service/logger.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { LoadOutcome } from '../../../openapi/node-api/restore.ts';
import type { Engine, LoadRequest } from '../engine.ts';
import { readTabletKeyspaces } from './keyspaces.ts';
import type { Release } from './release.ts';
import { isRefusal, route, type ScyllaRest } from './rest.ts';
import type { StagingDirectory } from './staging-directory.ts';
import { NOTE_PREFIX, sstableOf, UploadDirectory } from './upload-directory.ts';

type Loader = Pick<Engine, 'stagingDirectory' | 'load' | 'discardLoad'>;

interface LoaderParts {
  rest: ScyllaRest;
  release: () => Promise<Release>;
  dataDirectory: () => Promise<string>;
  staging: StagingDirectory;
  log: Logger;
}

const LATE_DELETION_MS = 30 * SECOND;

export function createLoader({ rest, release, dataDirectory, staging, log }: LoaderParts): Loader {
  const turns = new KeyedMutex();

  async function uploadOf({
    keyspace,
    table,
    tableId,
  }: TableName & { tableId: string }): Promise<UploadDirectory> {
    return new UploadDirectory(
      join(await dataDirectory(), keyspace, `${table}-${tableId}`),
      join(await staging.path(), NOTE_PREFIX + tableId),
    );
  }

  async function loadWhenFree(
    { keyspace, table, mode }: LoadRequest,
    signal: AbortSignal,
  ): Promise<void> {
    const query =
      mode === 'stream'
        ? { cf: table, load_and_stream: true, primary_replica_only: true }
        : { cf: table };
    for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 2, 5000)) {
      try {
        return await rest.send('POST', route`/storage_service/sstables/${keyspace}`, {
          query,
          blocks: true,
        });
      } catch (error) {
        if (!isRefusal(error, /Already loading SSTables/)) throw error;
        await systemClock.sleep(pauseMs, signal);
      }
    }
  }

  // A load outlives a lost connection and a dead agent, and deletes its files by name when it ends.
  const mayBeLoading = new Set<string>();

  async function load(request: LoadRequest, signal: AbortSignal): Promise<LoadOutcome> {
    signal.throwIfAborted();
    if (request.mode === 'adopt_or_stream')
      throw invalid('ScyllaDB cannot check that it owns the rows of the files that it adopts');
    const upload = await uploadOf(request);
    await clear(upload, request.tableId);
    const aside = await upload.setAsideOthers();
    if (aside)
      log.warn(
        `files that were waiting in upload/ of ${formatTable(request)} are not part of the restore; they are now in ${aside}`,
      );
    // With nothing to load, this only waits for the earlier load, which could take ours for its own.
    if (mayBeLoading.has(request.tableId)) await loadWhenFree(request, signal);
    mayBeLoading.delete(request.tableId);

    const node = await release();
    const deletesLate = node.has('lateUploadDeletion') && request.mode === 'stream';
    for (const names of await filesOfEachCall(request, node)) {
      try {
        await upload.fillFrom(request.directory, names);
        await loadWhenFree(request, signal);
        const [left] = await upload.filesOnceSettled(deletesLate ? LATE_DELETION_MS : 0);
        if (left !== undefined)
          throw failed(
            `ScyllaDB reported a load of ${formatTable(request)} but left ${left} in upload/; was the table created again?`,
          );
      } finally {
        await clear(upload, request.tableId, Date.now());
      }
    }
    return {};
  }

  async function filesOfEachCall(request: LoadRequest, node: Release): Promise<string[][]> {
    const names = await readdir(request.directory);
    const inPairs =
      node.has('manySSTablesIntoTablets') &&
      (await readTabletKeyspaces(rest, node)).includes(request.keyspace);
    if (!inPairs) return [names];
    const sstables = [...groupBy(names, sstableOf).values()];
    return sstables.flatMap((_, at) => (at % 2 === 0 ? [sstables.slice(at, at + 2).flat()] : []));
  }

  async function clear(upload: UploadDirectory, tableId: string, endedAt?: number): Promise<void> {
    if ((await upload.files()).length > 0) mayBeLoading.add(tableId);
    await upload.removeOurs(endedAt);
  }

  return {
    stagingDirectory: () => staging.path(),
    load: (request, signal) => turns.run('node', () => load(request, signal)),
    discardLoad: (table) =>
      turns.run('node', async () => clear(await uploadOf(table), table.tableId)),
  };
}
