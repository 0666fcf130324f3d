import { mkdir, readdir, rm, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { formatBytes } from '../../common/byte-size.ts';
import { KeyedMutex } from '../../common/concurrency.ts';
import { conflict, unavailable } from '../../common/errors.ts';
import { syncFile } from '../../common/service/sync-to-disk.ts';
import type { LoadOutcome, StagedBatch, TargetTable } from '../../openapi/node-api/restore.ts';
import type { Engine, LoadRequest } from '../engine/engine.ts';

/** The batches that wait on this node: `<staging directory>/<task>/<batch>/`. */
export class Staging {
  readonly #engine: Engine;
  /** Only in memory: after a restart nobody knows whether a directory is whole. */
  readonly #whole = new Set<string>();
  /** A discard during a load would leave it fewer files, and it would still succeed. */
  readonly #turns = new KeyedMutex();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Makes the batch loadable once `download` has filled its directory, and removes it otherwise. */
  async fill<Result>(
    batch: StagedBatch,
    download: (directory: string) => Promise<Result>,
  ): Promise<Result> {
    const directory = await this.#directoryOf(batch);
    await this.#remove(directory);
    await mkdir(directory, { recursive: true });
    try {
      const result = await download(directory);
      this.#whole.add(directory);
      return result;
    } catch (error) {
      await this.#remove(directory);
      throw error;
    }
  }

  async requireRoom(bytes: number, minFreePercent: number): Promise<void> {
    const directory = await this.#engine.stagingDirectory();
    const { bavail, blocks, bsize } = await statfs(directory);
    const free = bavail * bsize;
    if (free - bytes >= (blocks * bsize * minFreePercent) / 100) return;
    throw conflict(
      `no room for ${formatBytes(bytes)} in ${directory}: ${formatBytes(free)} is free, and ${minFreePercent}% of the disk must stay free`,
    );
  }

  load(
    batch: StagedBatch,
    request: Omit<LoadRequest, 'directory'>,
    signal: AbortSignal,
  ): Promise<LoadOutcome> {
    return this.#turns.run(batch.taskId, async () => {
      const directory = await this.#directoryOf(batch);
      try {
        if (!this.#whole.has(directory)) {
          throw unavailable('the batch is no longer staged; the agent may have restarted');
        }
        const names = await readdir(directory);
        // Adopted files become the node's data as they are, so they must outlast a power cut.
        for (const name of request.mode === 'stream' ? [] : names)
          await syncFile(join(directory, name));
        return names.length > 0 ? await this.#engine.load({ ...request, directory }, signal) : {};
      } finally {
        await this.#remove(directory);
      }
    });
  }

  discard(what: { taskId: string; batchId?: string }, tables: TargetTable[]): Promise<void> {
    return this.#turns.run(what.taskId, async () => {
      await this.#remove(await this.#directoryOf(what));
      for (const table of tables) await this.#engine.discardLoad(table);
    });
  }

  async #directoryOf({
    taskId,
    batchId = '',
  }: {
    taskId: string;
    batchId?: string;
  }): Promise<string> {
    return join(await this.#engine.stagingDirectory(), taskId, batchId);
  }

  async #remove(directory: string): Promise<void> {
    for (const path of this.#whole) if (path.startsWith(directory)) this.#whole.delete(path);
    await rm(directory, { recursive: true, force: true });
  }
}
