import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { mkdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { invalid, isAbsent } from '../../../common/errors.ts';
import { syncDirectory } from '../../../common/service/sync-to-disk.ts';
import { DirectIo } from '../direct-io.ts';
import { writeAll } from '../local-disk.ts';
import { sharedByPath } from './shared-calls.ts';

const STAGED_NAME = /^\.drydock-[0-9a-f-]{36}\.partial$/;
const MAX_CREATE_ATTEMPTS = 10;

const open = promisify(fs.open);
const fsync = promisify(fs.fsync);
const close = promisify(fs.close);
const syncNames = sharedByPath(syncDirectory);

export function isStagedName(name: string): boolean {
  return STAGED_NAME.test(name);
}

/** A hidden file beside its target, which takes the target's name only once it is whole on disk. */
export class StagedFile {
  readonly path: string;
  readonly #target: string;
  readonly #file: number;
  readonly #direct: DirectIo;
  #closed: Promise<void> | undefined;

  private constructor(path: string, target: string, file: number) {
    this.path = path;
    this.#target = target;
    this.#file = file;
    this.#direct = new DirectIo(file, 'write');
  }

  static async create(root: string, key: string): Promise<StagedFile> {
    const target = join(root, key);
    const path = join(dirname(target), `.drydock-${randomUUID()}.partial`);
    // A deletion on another node may remove the new directory while it is still empty. Node
    // reports one that vanishes in the middle of a recursive mkdir as ENOTDIR.
    for (let attempt = 1; ; attempt++) {
      try {
        if (attempt > 1) await makeDirectory(root, dirname(target));
        return new StagedFile(path, target, await open(path, 'wx'));
      } catch (error) {
        if (!isAbsent(error) || attempt === MAX_CREATE_ATTEMPTS) throw error;
      }
    }
  }

  async write(bytes: Buffer, offset: number): Promise<void> {
    const done = await this.#direct.move(bytes, offset);
    await writeAll(this.#file, bytes.subarray(done), offset + done);
  }

  async commit(): Promise<void> {
    await fsync(this.#file);
    await this.#close();
    await rename(this.path, this.#target);
    await syncNames(dirname(this.#target));
  }

  async discard(): Promise<void> {
    await this.#close().finally(() => rm(this.path, { force: true }));
  }

  // Only once: by a second time, the number may be another file's.
  #close(): Promise<void> {
    return (this.#closed ??= this.#direct.close().finally(() => close(this.#file)));
  }
}

/** An absent root is an unmounted share or a typing mistake, never an empty bucket. */
export async function requireRoot(root: string): Promise<void> {
  const found = await stat(root).catch((error: unknown) => {
    if (!isAbsent(error)) throw error;
  });
  if (!found?.isDirectory()) {
    throw invalid(
      `the bucket does not exist; check its name, or create or mount the directory ${root}`,
    );
  }
}

async function makeDirectory(root: string, path: string): Promise<void> {
  await requireRoot(root);
  const firstMade = await mkdir(path, { recursive: true });
  if (firstMade === undefined) return;
  for (let made = path; made.length >= firstMade.length; made = dirname(made)) {
    await syncDirectory(dirname(made));
  }
}
