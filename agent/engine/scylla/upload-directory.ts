import { copyFile, mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { mapSettled } from '../../../common/concurrency.ts';
import { codeOf, notFound } from '../../../common/errors.ts';
import { tocsLast } from '../../../common/sstable-components.ts';
import { giveToNode } from '../file-owner.ts';

// The node loads nothing meanwhile.
const MOVES_AT_ONCE = 16;

/**
 * A table's `upload/`, from which ScyllaDB loads whatever it finds. A note beside it names the
 * files that we put there, so that after a crash ours can be told from an operator's.
 */
export class UploadDirectory {
  readonly #tableDirectory: string;
  readonly #path: string;
  readonly #note: string;

  constructor(tableDirectory: string, notePath: string) {
    this.#tableDirectory = tableDirectory;
    this.#path = join(tableDirectory, 'upload');
    this.#note = notePath;
  }

  async files(): Promise<string[]> {
    const entries = await readdir(this.#path, { withFileTypes: true }).catch(ifMissing([]));
    return entries.filter((entry) => !entry.isDirectory()).map((entry) => entry.name);
  }

  /** Moves the directory's files in, owned as the node demands. */
  async fillFrom(directory: string): Promise<void> {
    const names = await readdir(directory);
    await this.#makeOwned(this.#path);
    await writeFile(this.#note, names.join('\n'), { flush: true });
    for (const group of tocsLast(names, (name) => name)) {
      await mapSettled(
        group,
        async (name) => {
          await move(join(directory, name), join(this.#path, name));
          await giveToNode(join(this.#path, name), this.#tableDirectory);
        },
        MOVES_AT_ONCE,
      );
    }
  }

  async removeOurs(): Promise<void> {
    const names = await readFile(this.#note, 'utf8').catch(ifMissing(''));
    // After a load none is left, and the next batch waits for this.
    const present = new Set(await this.files());
    for (const name of names.split('\n').filter((noted) => present.has(noted)))
      await rm(join(this.#path, name), { force: true });
    await rm(this.#note, { force: true });
  }

  /** Moves somebody else's files to where they are neither loaded nor lost, and says where. */
  async setAsideOthers(): Promise<string | undefined> {
    const names = await this.files();
    if (names.length === 0) return undefined;
    const aside = join(this.#tableDirectory, `upload-set-aside-${Date.now()}`);
    await this.#makeOwned(aside);
    for (const name of names) await rename(join(this.#path, name), join(aside, name));
    return aside;
  }

  async #makeOwned(directory: string): Promise<void> {
    await mkdir(directory).catch((error: unknown) => {
      if (codeOf(error) === 'ENOENT')
        throw notFound(
          `${dirname(directory)} does not exist; the table was dropped or created again`,
        );
      if (codeOf(error) !== 'EEXIST') throw error;
    });
    await giveToNode(directory, this.#tableDirectory);
  }
}

function ifMissing<Value>(fallback: Value): (error: unknown) => Value {
  return (error) => {
    if (codeOf(error) === 'ENOENT') return fallback;
    throw error;
  };
}

async function move(from: string, to: string): Promise<void> {
  try {
    await rename(from, to);
  } catch (error) {
    if (codeOf(error) !== 'EXDEV') throw error;
    await copyFile(from, to);
    await rm(from);
  }
}
