import { manifestKey } from '../../common/backup-format/bucket-layout.ts';
import type { Manifest } from '../../common/backup-format/manifest.ts';
import { sumOf } from '../../common/sum.ts';
import { MINUTE } from '../../common/time/duration.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { readManifest } from '../catalogue/manifests.ts';

// About 20 MiB.
const MOST_FILES = 200_000;

/**
 * The final manifests that the latest batches came from. Each table of each node takes a batch at
 * least, and a manifest names all the node's tables. Listings are never kept: any backup can
 * displace a file.
 */
export class RecentManifests {
  /** In order of last use. */
  readonly #kept = new Map<string, Manifest>();
  readonly #idleTimer = setTimeout(() => this.#kept.clear(), MINUTE).unref();

  async read(bucket: Bucket, id: NodeBackupId, options: CallOptions): Promise<Manifest> {
    const final = { ...id, kind: 'final' } as const;
    const path = `${bucket.name}/${manifestKey(final)}`;
    const manifest = this.#kept.get(path) ?? (await readManifest(bucket, final, options));
    this.#kept.delete(path);
    this.#kept.set(path, manifest);
    this.#idleTimer.refresh();

    let files = sumOf(this.#kept.values(), filesIn);
    for (const [oldPath, old] of this.#kept) {
      if (files <= MOST_FILES || oldPath === path) break;
      this.#kept.delete(oldPath);
      files -= filesIn(old);
    }
    return manifest;
  }
}

function filesIn({ index }: Manifest): number {
  return sumOf(index, ({ files }) => files.length);
}
