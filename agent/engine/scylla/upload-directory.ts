import { copyFile, mkdir, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { mapSettled } from '../../../common/concurrency.ts';
import { codeOf, notFound } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import { tocsLast } from '../../sstable/components.ts';
import { generationTime } from '../../sstable/file-name.ts';
import { giveToNode } from '../file-owner.ts';

// The node loads nothing meanwhile.
const MOVES_AT_ONCE = 16;
// A load renames the SSTables whose level it resets before it streams any.
const RENAMING_MS = 10 * MINUTE;

export const NOTE_PREFIX = '.upload-';

/** Equal for all files of one SSTable, temporary ones too. */
export function sstableOf(fileName: string): string {
  return fileName.replace(/-[^-]*$/, '');
}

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

  /** The files that are left once none is, or once none has gone for `patienceMs`. */
  async filesOnceSettled(patienceMs: number): Promise<string[]> {
    let left = await this.files();
    for (let idleMs = 0; left.length > 0 && idleMs < patienceMs;) {
      const pauseMs = Math.min(idleMs + 5, 500);
      await systemClock.sleep(pauseMs);
      const before = left.length;
      left = await this.files();
      idleMs = left.length < before ? 0 : idleMs + pauseMs;
    }
    return left;
  }

  /** Moves these files of the directory in, owned as the node demands. */
  async fillFrom(directory: string, names: string[]): Promise<void> {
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

  /**
   * Also removes what the node made of our files: it relinks and reshards them under generations
   * that date from the load. `loadEndedAt` is unknown after a crash.
   */
  async removeOurs(loadEndedAt?: number): Promise<void> {
    const note = await stat(this.#note).catch(ifMissing(undefined));
    if (!note) return;
    const noted = new Set((await readFile(this.#note, 'utf8')).split('\n').map(sstableOf));
    const [from, until] = [Math.floor(note.mtimeMs), loadEndedAt ?? note.mtimeMs + RENAMING_MS];
    for (const name of await this.files()) {
      const madeAt = generationTime(name) ?? 0;
      if (noted.has(sstableOf(name)) || (from <= madeAt && madeAt <= until))
        await rm(join(this.#path, name), { force: true });
    }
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
