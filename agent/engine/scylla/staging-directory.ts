import { access, constants, cp, mkdir, readdir, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { failed, messageOf } from '../../../common/errors.ts';
import type { Logger } from '../../../common/service/logger.ts';
import { NOTE_PREFIX } from './upload-directory.ts';

const NAME = 'drydock-staging';

/**
 * Where downloads wait. ScyllaDB takes every directory in its data directory for a keyspace, hidden
 * ones too, and cannot delete a snapshot while one of them holds anything but tables.
 */
export class StagingDirectory {
  readonly #dataDirectory: () => Promise<string>;
  readonly #configured: string | undefined;
  readonly #log: Logger;
  #chosen: Promise<string> | undefined;

  constructor(dataDirectory: () => Promise<string>, configured: string | undefined, log: Logger) {
    this.#dataDirectory = dataDirectory;
    this.#configured = configured;
    this.#log = log;
  }

  /** It exists once this resolves. */
  async path(): Promise<string> {
    try {
      const directory = await (this.#chosen ??= this.#choose());
      await makeDirectory(directory);
      return directory;
    } catch (error) {
      this.#chosen = undefined;
      throw error;
    }
  }

  /** Earlier releases of the agent staged in the data directory, and left that directory behind. */
  async removeFormer(): Promise<void> {
    if (this.#chosen || (await namesIn(formerIn(await this.#dataDirectory())))) await this.path();
  }

  async #choose(): Promise<string> {
    const data = resolve(await this.#dataDirectory());
    const directory = resolve(this.#configured ?? (await defaultFor(data)));
    await makeDirectory(directory);
    if ([directory, dirname(directory), dirname(dirname(directory))].includes(data)) {
      this.#log.warn(
        `ScyllaDB may fail to delete snapshots while ${directory} is in its data directory; set scylla.staging_dir to a directory outside ${data}`,
      );
    }
    const former = formerIn(data);
    if (!`${directory}/`.startsWith(`${former}/`)) {
      await takeOver(former, directory).catch((error: unknown) =>
        this.#log.warn(
          `cannot remove ${former} (${messageOf(error)}), which keeps ScyllaDB from deleting snapshots; remove it by hand`,
        ),
      );
    }
    return directory;
  }
}

function formerIn(dataDirectory: string): string {
  return join(dataDirectory, '.drydock-staging');
}

/**
 * Beside the data directory. If that is on another file system, or closed to us, it is hidden in
 * the directory of a table that always exists, where the node does not look.
 */
async function defaultFor(data: string): Promise<string> {
  const parent = dirname(data);
  const isWritable = await access(parent, constants.W_OK).then(
    () => true,
    () => false,
  );
  if (isWritable && (await stat(parent)).dev === (await stat(data)).dev) return join(parent, NAME);
  const tables = await namesIn(join(data, 'system'));
  const local = tables?.find((name) => /^local-[\da-f]{32}$/.test(name));
  return local ? join(data, 'system', local, `.${NAME}`) : join(parent, NAME);
}

/** Keeps the notes of what lies in `upload/`. Staged batches are of no use after a restart. */
async function takeOver(former: string, directory: string): Promise<void> {
  const names = await namesIn(former);
  if (!names) return;
  for (const name of names.filter((each) => each.startsWith(NOTE_PREFIX)))
    await cp(join(former, name), join(directory, name), { preserveTimestamps: true, force: false });
  await rm(former, { recursive: true, force: true });
}

function namesIn(directory: string): Promise<string[] | undefined> {
  return readdir(directory).catch(() => undefined);
}

async function makeDirectory(directory: string): Promise<void> {
  await mkdir(directory, { recursive: true }).catch((error: unknown) => {
    throw failed(
      `cannot make the staging directory (${messageOf(error)}); set scylla.staging_dir in the agent's config`,
    );
  });
}
