import fs, { constants, type Stats } from 'node:fs';
import { copyFile, lstat, readdir, rm, rmdir, stat, unlink } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { MiB } from '../../../common/byte-size.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { DrydockError, failed, invalid, isAbsent, messageOf } from '../../../common/errors.ts';
import { syncDirectory } from '../../../common/service/sync-to-disk.ts';
import type { GetOptions, StoredObject } from '../bucket.ts';
import type { BucketConfig } from '../config.ts';
import { DirectIo } from '../direct-io.ts';
import type { Download, Driver, ListPage, ListQuery, Payload, Upload } from '../driver.ts';
import { noSuchObject } from '../store-errors.ts';
import { openInside, pathInside } from './confinement.ts';
import { isStagedName, requireRoot, StagedFile } from './staged-file.ts';

const STATS_AT_ONCE = 16;

const read = promisify(fs.read);
const close = promisify(fs.close);

/** A directory under `localstorage.path`, on a file system that the nodes share. */
export class DirectoryDriver implements Driver {
  readonly limits = { partSize: 4 * MiB, maxParts: Infinity, partsAtOnce: 2, deleteBatch: 100 };
  readonly #root: string;

  constructor({ path }: BucketConfig['localstorage'], bucket: string) {
    if (path === undefined) throw invalid("set localstorage.path in the agent's config");
    this.#root = resolve(path, bucket);
  }

  putWhole(key: string, { bytes }: Payload): Promise<void> {
    return this.#replace(key, (file) => file.write(bytes, 0));
  }

  async startUpload(key: string): Promise<Upload> {
    const file = await this.#stage(key);
    return {
      sendPart: ({ bytes, offset }) => file.write(bytes, offset),
      commit: () => file.commit(),
      abort: () => file.discard(),
    };
  }

  async read(key: string, offset: number, { buffer }: GetOptions): Promise<Download> {
    const file = await openInside(this.#root, key).catch(async (error: unknown) => {
      if (error instanceof DrydockError) throw error;
      await this.#requireAbsent(error);
      throw noSuchObject(error);
    });
    // Opening has fetched these, also on a share.
    const { size, ino, mtimeMs } = fs.fstatSync(file);
    const direct = new DirectIo(file, 'read');
    async function* body(): AsyncGenerator<Buffer> {
      try {
        const chunk = buffer ?? Buffer.allocUnsafe(Math.min(size - offset, MiB));
        for (let at = offset; at < size;) {
          const room = chunk.subarray(0, size - at);
          const bytesRead =
            (await direct.move(room, at)) || (await read(file, room, 0, room.length, at)).bytesRead;
          if (bytesRead === 0) throw new Error('the file shrank while it was read');
          at += bytesRead;
          yield chunk.subarray(0, bytesRead);
        }
      } catch (error) {
        throw failed(messageOf(error), error);
      } finally {
        await direct.close().finally(() => close(file));
      }
    }
    return { size, version: `${ino}/${mtimeMs}`, body: body() };
  }

  async stat(key: string): Promise<StoredObject | undefined> {
    await pathInside(this.#root, key);
    const found = await this.#stat(key);
    return found?.isFile() ? objectOf(key, found) : undefined;
  }

  /** A page is one directory, and the token holds those still to visit. */
  async listPage({ prefix, oneLevel, token }: ListQuery): Promise<ListPage> {
    const pending = token === undefined ? [prefix] : token.split('\0');
    const { objects, directories } = await this.#readDirectory(pending.pop() ?? prefix);
    const visible = objects.filter(({ key }) => !isStaged(key));
    if (oneLevel) return { objects: visible, directories };
    const nextToken = [...pending, ...directories].join('\0') || undefined;
    return { objects: visible, directories: [], nextToken };
  }

  async copy(from: string, to: string): Promise<void> {
    if ((await this.stat(from)) === undefined) throw noSuchObject();
    await this.#replace(to, (file) =>
      copyFile(join(this.#root, from), file.path, constants.COPYFILE_FICLONE),
    );
  }

  async deleteBatch(keys: readonly string[]): Promise<void> {
    const paths = keys.map((key) => join(this.#root, key));
    for (const directory of new Set(keys.map(dirname))) await pathInside(this.#root, directory);
    for (const path of paths)
      await unlink(path).catch((error: unknown) => this.#requireAbsent(error));
    for (const directory of new Set(paths.map(dirname))) {
      // A manifest must be gone for good before the files that it names are.
      await syncDirectory(directory).catch((error: unknown) => this.#requireAbsent(error));
      await this.#removeIfEmpty(directory);
    }
  }

  async discardUnfinished(prefix: string, startedBefore: number): Promise<number> {
    const { objects, directories } = await this.#readDirectory(prefix);
    const stale = objects.filter(
      ({ key, modifiedAt }) => isStaged(key) && modifiedAt < startedBefore,
    );
    for (const { key } of stale) await rm(join(this.#root, key), { force: true });
    let discarded = stale.length;
    for (const directory of directories) {
      discarded += await this.discardUnfinished(directory, startedBefore);
    }
    return discarded;
  }

  async #stage(key: string): Promise<StagedFile> {
    await pathInside(this.#root, dirname(key));
    return StagedFile.create(this.#root, key);
  }

  async #replace(key: string, fill: (file: StagedFile) => Promise<void>): Promise<void> {
    const file = await this.#stage(key);
    try {
      await fill(file);
      await file.commit();
    } catch (error) {
      await file.discard();
      throw error;
    }
  }

  async #readDirectory(prefix: string): Promise<Omit<ListPage, 'nextToken'>> {
    const names = await readdir(await pathInside(this.#root, prefix)).catch((error: unknown) =>
      this.#requireAbsent(error),
    );
    const objects: StoredObject[] = [];
    const directories: string[] = [];
    await mapSettled(
      names ?? [],
      async (name) => {
        const found = await this.#stat(prefix + name);
        if (found?.isDirectory()) directories.push(`${prefix}${name}/`);
        else if (found?.isFile()) objects.push(objectOf(prefix + name, found));
      },
      STATS_AT_ONCE,
    );
    return { objects, directories };
  }

  async #stat(key: string): Promise<Stats | undefined> {
    const ifAbsent = (error: unknown): Promise<undefined> => this.#requireAbsent(error);
    const found = await lstat(join(this.#root, key)).catch(ifAbsent);
    return found?.isSymbolicLink()
      ? stat(await pathInside(this.#root, key)).catch(ifAbsent)
      : found;
  }

  /** Lets an error pass only if it says that something is absent from a bucket that is there. */
  async #requireAbsent(error: unknown): Promise<undefined> {
    if (!isAbsent(error)) throw failed(messageOf(error), error);
    await requireRoot(this.#root);
  }

  // Object stores have no empty directories, and listings must agree with theirs.
  async #removeIfEmpty(directory: string): Promise<void> {
    try {
      for (let path = directory; path.length > this.#root.length; path = dirname(path)) {
        await rmdir(path);
      }
    } catch {
      // It holds something, or another deletion got there first.
    }
  }
}

function isStaged(key: string): boolean {
  return isStagedName(key.slice(key.lastIndexOf('/') + 1));
}

function objectOf(key: string, { size, mtimeMs }: Stats): StoredObject {
  return { key, size, modifiedAt: Math.floor(mtimeMs) };
}
