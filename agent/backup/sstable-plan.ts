import { sameChecksum, type Checksum } from '../../common/backup-format/manifest.ts';
import type { KeyPlace } from '../../common/backup-format/sstable-encryption.ts';
import type { Bucket, Written } from '../bucket/bucket.ts';
import { holds } from '../bucket/object-reads.ts';
import type { RateLimiter } from '../bucket/rate-limiter.ts';
import type { StoredDirectory } from '../catalogue/stored-files.ts';
import type { LastUse } from './file-history.ts';
import {
  checksumFile,
  isData,
  isDigest,
  readSummary,
  type Component,
  type LocalSSTable,
  type Summary,
} from './local-sstable.ts';

/**
 * - `reuse`: the bucket has these bytes.
 * - `send`: nothing has the name.
 * - `mend`: the bucket should have these bytes, but lost or spoilt them.
 * - `displace`: the name stands for other bytes, or for these under a key that will not do. That copy
 *   must be kept as a version.
 */
export type Step =
  | { component: Component; action: 'reuse'; checksum: Written }
  | {
      component: Component;
      action: 'send' | 'mend' | 'displace';
      expectedCrc32: number | undefined;
      /** A mended file keeps its key, which is what the earlier backups are known to need. */
      keyId?: string;
    };

export interface SSTablePlan {
  sstable: LocalSSTable;
  steps: Step[];
  /** Set if it is encrypted. */
  keyPlace?: KeyPlace;
}

/** What is known of a table's directory in the bucket before the upload begins. */
export interface BucketView {
  bucket: Bucket;
  stored: StoredDirectory;
  /** By name, as are the suspects. */
  lastUses: ReadonlyMap<string, LastUse>;
  suspects: ReadonlySet<string>;
  /** Reuse only what the first key encrypted. */
  reencrypt?: boolean;
  rateLimiter: RateLimiter;
  signal: AbortSignal;
}

// The databases rewrite these under the same name. The others never change while Data.db does not.
const REWRITTEN = new Set(['Statistics.db', 'Summary.db', 'TOC.txt', 'Scylla.db']);

/** Decides what to do with each component, reading as little as it can on either side. */
export async function planSSTable(view: BucketView, sstable: LocalSSTable): Promise<SSTablePlan> {
  const summary = await readSummary(sstable);
  const comparison = new Comparison(view, sstable, summary);
  const steps: Step[] = [];
  for (const component of sstable.components) steps.push(await comparison.stepFor(component));
  return { sstable, steps, keyPlace: summary.keyPlace };
}

class Comparison {
  readonly #view: BucketView;
  readonly #sstable: LocalSSTable;
  readonly #summary: Summary;
  readonly #local: Map<Component, Checksum>;
  readonly #readBack = new Map<Component, boolean>();

  constructor(view: BucketView, sstable: LocalSSTable, summary: Summary) {
    this.#view = view;
    this.#sstable = sstable;
    this.#summary = summary;
    this.#local = new Map(summary.checksums);
  }

  async stepFor(component: Component): Promise<Step> {
    const use = this.#view.lastUses.get(component.name);
    if (!use && !this.#view.stored.sizes.has(component.name)) {
      const expectedCrc32 = isData(component) ? this.#summary.dataCrc32 : undefined;
      return { component, action: 'send', expectedCrc32 };
    }
    const checksum = await this.#localChecksum(component);
    const action = use?.checksum
      ? this.#judgeByRecord(component, checksum, use.checksum)
      : await this.#judgeByContent(component, use !== undefined);
    const expectedCrc32 = checksum.crc32;
    const { bucket, reencrypt, signal } = this.#view;
    const { encryption } = bucket;
    if (!encryption || action === 'displace') {
      return action === 'reuse'
        ? { component, action, checksum }
        : { component, action, expectedCrc32 };
    }
    const keyId = use ? use.keyId : await encryption.keyOf(component.key, { signal });
    const usable = encryption.keyIds.slice(0, reencrypt && action === 'reuse' ? 1 : undefined);
    if (!keyId || !usable.includes(keyId)) return { component, action: 'displace', expectedCrc32 };
    return action === 'reuse'
      ? { component, action, checksum: { ...checksum, keyId } }
      : { component, action, expectedCrc32, keyId };
  }

  #judgeByRecord(component: Component, local: Checksum, recorded: Checksum): Step['action'] {
    if (!sameChecksum(local, recorded)) return 'displace';
    return this.#looksWhole(component) ? 'reuse' : 'mend';
  }

  /** For what ScyllaDB Manager wrote, or a run that did not finish. */
  async #judgeByContent(component: Component, isInUse: boolean): Promise<Step['action']> {
    const isFixed = !REWRITTEN.has(component.kind);
    const digest = this.#sstable.components.find(isDigest);
    // The digest is written last and withdrawn first, so it vouches for the rest of the SSTable.
    const isVouchedFor = digest !== undefined && (await this.#isStored(digest));
    if (this.#looksWhole(component)) {
      if ((isFixed && isVouchedFor) || (await this.#isStored(component))) return 'reuse';
      return 'displace';
    }
    const isKnownBad =
      !this.#view.stored.sizes.has(component.name) || this.#view.suspects.has(component.name);
    if (!isInUse || !(isFixed || isKnownBad)) return 'displace';
    const data = this.#sstable.components.find(isData);
    const isSameSSTable =
      isVouchedFor || this.#sstable.hasUuidGeneration || (data && (await this.#isStored(data)));
    return isSameSSTable ? 'mend' : 'displace';
  }

  #looksWhole({ name, size }: Component): boolean {
    return this.#view.stored.sizes.get(name) === size && !this.#view.suspects.has(name);
  }

  /** Reads the stored copy back, once. */
  async #isStored(component: Component): Promise<boolean> {
    if (!this.#looksWhole(component)) return false;
    const { bucket, signal, rateLimiter } = this.#view;
    const isSame =
      this.#readBack.get(component) ??
      (await holds(bucket, component.key, await this.#localChecksum(component), {
        signal,
        rateLimiter,
      }));
    this.#readBack.set(component, isSame);
    return isSame;
  }

  async #localChecksum(component: Component): Promise<Checksum> {
    const checksum =
      this.#local.get(component) ??
      this.#impliedChecksum(component) ??
      (await checksumFile(component, this.#view.signal));
    this.#local.set(component, checksum);
    return checksum;
  }

  /** What the summary tells of a component without reading it. */
  #impliedChecksum(component: Component): Checksum | undefined {
    if (REWRITTEN.has(component.kind)) return undefined;
    const witnesses = this.#witnesses();
    const use = this.#view.lastUses.get(component.name);
    const isUnchanged =
      witnesses.size > 0 &&
      use?.checksum?.size === component.size &&
      [...witnesses].every(([{ name }, checksum]) => {
        const last = this.#view.lastUses.get(name);
        return last?.checksum && last.tag === use.tag && sameChecksum(last.checksum, checksum);
      });
    return witnesses.get(component) ?? (isUnchanged ? use.checksum : undefined);
  }

  /** The components that have these checksums only while the SSTable is the same. */
  #witnesses(): ReadonlyMap<Component, Checksum> {
    const { checksums, dataCrc32: crc32, keyPlace } = this.#summary;
    // An encrypted digest says nothing that can be read, but it still changes with the data.
    if (keyPlace && this.#sstable.components.some(isDigest)) return checksums;
    const data = this.#sstable.components.find(isData);
    return new Map(data && crc32 !== undefined ? [[data, { size: data.size, crc32 }]] : []);
  }
}
