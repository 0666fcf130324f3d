import { createHash } from 'node:crypto';
import { HOUR } from '../../common/time/duration.ts';
import { defineCollection, type Store } from '../store/store.ts';

/** A lost or bad object that validation found. */
export interface Finding {
  /** The location without a datacenter, as `formatStorage` gives it. */
  storage: string;
  /** The node whose tree holds it; absent for a schema file. */
  hostId?: string;
  /** The copy that is wrong, with its version suffix if it has one. */
  key: string;
  /** Completes "<key> …", such as `is missing`. */
  problem: string;
  /** Whether only reading the content shows it, so that a check of sizes cannot clear it. */
  inContent: boolean;
  /** The backups that use this copy. */
  tags: string[];
}

const collection = defineCollection<Finding>('backup_findings');

/** A validation that read every byte of these backups, and found nothing. */
interface CleanReading {
  at: number;
  storages: string[];
  tags: string[];
}

/** By cluster and validation task. */
const cleanReadings = defineCollection<CleanReading>('backup_clean_readings');
const READING_COUNTS_MS = HOUR;

/**
 * Known damage, by the cluster whose backups have it. It marks those backups as damaged, and makes
 * the next backup send the file again if the node still has it.
 */
export class Findings {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  async list(clusterId: string): Promise<Finding[]> {
    return (await this.#store.list(collection, clusterId)).map(({ value }) => value);
  }

  /** Replaces an earlier finding about the same object and backups. */
  record(clusterId: string, finding: Finding): Promise<void> {
    return this.#store.put(collection, clusterId, keyOf(finding), finding);
  }

  remove(clusterId: string, finding: Finding): Promise<void> {
    return this.#store.delete(collection, clusterId, keyOf(finding));
  }

  recordCleanReading(clusterId: string, taskId: string, reading: CleanReading): Promise<void> {
    return this.#store.put(cleanReadings, clusterId, taskId, reading, { ttlMs: READING_COUNTS_MS });
  }

  /** Whether a validation has read all of the backup within the last hour, and found it whole. */
  async wasJustRead(
    { clusterId, tag, storages }: { clusterId: string; tag: string; storages: string[] },
    now: number,
  ): Promise<boolean> {
    return (await this.#store.list(cleanReadings, clusterId)).some(
      ({ value }) =>
        Math.abs(now - value.at) < READING_COUNTS_MS &&
        value.tags.includes(tag) &&
        storages.every((storage) => value.storages.includes(storage)),
    );
  }

  forgetCluster(clusterId: string): Promise<void> {
    return this.#store.clear(collection, clusterId);
  }

  /** Drops what was found in a backup that is gone, unless other backups use the same copy. */
  async forgetBackup(clusterId: string, storage: string, tag: string): Promise<void> {
    for (const finding of await this.list(clusterId)) {
      if (finding.storage !== storage || !finding.tags.includes(tag)) continue;
      const rest = { ...finding, tags: finding.tags.filter((other) => other !== tag) };
      if (rest.tags.length > 0) await this.record(clusterId, rest);
      if (rest.tags.length === 0 || keyOf(rest) !== keyOf(finding))
        await this.remove(clusterId, finding);
    }
  }
}

// A plain key passes to other bytes when its copy is displaced; the tags tell the two apart.
function keyOf({ storage, key, tags }: Finding): string {
  return createHash('sha256').update(`${storage}\n${key}\n${tags.toSorted()[0]}`).digest('hex');
}
