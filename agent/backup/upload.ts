import { setMaxListeners } from 'node:events';
import pLimit from 'p-limit';
import { nodeFilesPrefix, tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import type { ManifestTable } from '../../common/backup-format/manifest.ts';
import {
  isKeysTable,
  KEYS_TABLE,
  keysAreNotInBackup,
  looksLikeEncryptedDigest,
  type KeyPlace,
} from '../../common/backup-format/sstable-encryption.ts';
import { mapSettled, together } from '../../common/concurrency.ts';
import { inContext, kindOf, messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import type { Suspect, TableUpload } from '../../openapi/node-api/backup.ts';
import { RateLimiter } from '../bucket/rate-limiter.ts';
import type { NameCache } from '../catalogue/name-cache.ts';
import { findLastUses } from './file-history.ts';
import { SNAPSHOT_MANIFEST, type LocalTable, type StoredFile } from './local-snapshot.ts';
import { pendingSSTables, type LocalSSTable } from './local-sstable.ts';
import { canGoNatively, uploadNatively, type NativeRoute } from './native-upload.ts';
import { planSSTable, type SSTablePlan } from './sstable-plan.ts';
import { uploadSSTable, type Sender } from './sstable-upload.ts';
import { TransferSlots } from './transfer-slots.ts';
import {
  currentSuspects,
  listStoredFiles,
  requireOwnManifest,
  type NodeBackup,
} from './upload-state.ts';

export interface UploadSettings {
  rateLimit: number;
  transfers: number;
  suspects: Suspect[];
  reencrypt?: boolean;
  native: NativeRoute | undefined;
  names: NameCache;
  log: Logger;
  trackProgress(current: () => TableUpload[]): void;
}

interface TableWork {
  entry: ManifestTable;
  local: LocalTable;
  view: Pick<Sender, 'stored' | 'lastUses' | 'suspects'>;
  sstables: LocalSSTable[];
  progress: TableUpload;
  /** Of the encrypted SSTables that this run has looked at. */
  keyPlaces: Set<KeyPlace>;
}

const SSTABLES_COMPARED_AT_ONCE = 16;
// Enough to fill the slots from one table, and few enough that waiting plans take little memory.
const SSTABLES_BEGUN_IN_A_TABLE = 128;

/** A table's progress before this run moves anything. */
export function progressOf(entry: ManifestTable, local: LocalTable): TableUpload {
  const { keyspace, table, size, files } = entry;
  const stored = files.flatMap((name) => local.stored.get(name) ?? []);
  const skipped = stored.filter(({ sent }) => !sent);
  return {
    keyspace,
    table,
    size,
    uploaded: sumOf(stored, (file) => (file.sent ? file.size : 0)),
    skipped: sumOf(skipped, (file) => file.size),
    failed: 0,
    files: files.length,
    skippedFiles: skipped.length,
    versionedFiles: 0,
  };
}

/** Moves the snapshot's files to the bucket. Gives notices for the operator. */
export async function upload(backup: NodeBackup, settings: UploadSettings): Promise<string[]> {
  const { bucket, id, snapshot, signal } = backup;
  const [{ manifest, earlier }, stored] = await together([
    requireOwnManifest(backup),
    listStoredFiles(backup),
  ]);
  const tables = manifest.index.map((entry) => {
    const local = snapshot.table(entry);
    return { entry, local, progress: progressOf(entry, local) };
  });
  settings.trackProgress(() => tables.map(({ progress }) => progress));

  const [lastUses] = await together([
    findLastUses(backup, tables, earlier, stored, settings.names),
    bucket
      .discardUnfinished(nodeFilesPrefix(id), Date.now(), { signal })
      .catch((error: unknown) => {
        settings.log.warn(`cannot discard unfinished uploads: ${messageOf(error)}`);
      }),
  ]);
  const work = tables.map((table): TableWork => {
    const directory = stored.directory(tablePrefix(id, table.entry));
    const view = {
      stored: directory,
      lastUses: lastUses.get(directory.prefix) ?? new Map(),
      // An archived copy would make this backup as unreadable as itself.
      suspects: new Set([
        ...currentSuspects(settings.suspects, directory).keys(),
        ...directory.archived,
      ]),
    };
    return {
      ...table,
      view,
      keyPlaces: new Set(),
      sstables: pendingSSTables(table.local, table.entry, directory.prefix),
    };
  });
  return [...(await new NodeUpload(backup, settings).run(work)), ...encryptionNotices(work)];
}

function encryptionNotices(tables: TableWork[]): string[] {
  const namesOf = (some: TableWork[]): string[] => some.map(({ entry }) => formatTable(entry));
  // What an earlier run stored has left the snapshot, and only its sizes tell.
  const encrypted = tables.filter(
    ({ keyPlaces, local }) =>
      keyPlaces.size > 0 ||
      [...local.stored.values()].some(({ name, size }) => looksLikeEncryptedDigest(name, size)),
  );
  if (encrypted.length === 0) return [];
  const notice = `${keysAreNotInBackup(namesOf(encrypted))}; keep a copy of the key files, or the keys in their service, for as long as the backup`;
  const lacksKeys =
    tables.some(({ keyPlaces }) => keyPlaces.has('replicated')) &&
    !tables.some(({ entry }) => isKeysTable(entry));
  if (!lacksKeys) return [notice];
  return [
    notice,
    `no other cluster can read some encrypted tables without ${formatTable(KEYS_TABLE)}, which this backup leaves out; add ${KEYS_TABLE.keyspace} to --keyspace`,
  ];
}

/** All tables share the node's pools, so that none waits for another to finish. */
class NodeUpload {
  readonly #backup: NodeBackup;
  readonly #shared: Omit<Sender, keyof TableWork['view']>;
  readonly #native: NativeRoute | undefined;
  readonly #comparing = pLimit(SSTABLES_COMPARED_AT_ONCE);
  readonly #failure = new AbortController();
  readonly #notices = new Set<string>();

  constructor(backup: NodeBackup, { transfers, rateLimit, native, reencrypt }: UploadSettings) {
    const signal = AbortSignal.any([backup.signal, this.#failure.signal]);
    setMaxListeners(0, signal);
    this.#backup = { ...backup, signal };
    this.#shared = {
      bucket: backup.bucket,
      tag: backup.id.tag,
      reencrypt,
      slots: new TransferSlots(transfers),
      rateLimiter: new RateLimiter(rateLimit),
      signal,
    };
    this.#native = native;
  }

  async run(tables: TableWork[]): Promise<string[]> {
    await Promise.allSettled(
      tables.map((table) => this.#guarded(table, () => this.#uploadTable(table))),
    );
    this.#backup.signal.throwIfAborted();
    return [...this.#notices];
  }

  async #uploadTable(table: TableWork): Promise<void> {
    const { local, progress } = table;
    await local.remove(local.stored.values());
    const left = await mapSettled(
      table.sstables.toSorted((a, b) => b.size - a.size),
      (sstable) => this.#guarded(table, () => this.#uploadOrLeave(table, sstable)),
      SSTABLES_BEGUN_IN_A_TABLE,
    );
    await this.#uploadLeft(table, left.flat());
    await this.#shared.slots.forFile({ size: 0 })(() => this.#storeSnapshotManifest(table));
    progress.startedAt ??= Date.now();
    progress.completedAt = Date.now();
  }

  /** Gives the plan back if the SSTable is left for the database to upload. */
  async #uploadOrLeave(table: TableWork, sstable: LocalSSTable): Promise<SSTablePlan[]> {
    const plan = await this.#comparing(async () => {
      this.#backup.signal.throwIfAborted();
      table.progress.startedAt ??= Date.now();
      const planned = await planSSTable(this.#senderFor(table), sstable);
      if (planned.keyPlace) table.keyPlaces.add(planned.keyPlace);
      if (planned.steps.some(({ action }) => action !== 'reuse')) return planned;
      await this.#send(table, planned);
      return undefined;
    });
    if (!plan) return [];
    if (this.#native && canGoNatively(plan)) return [plan];
    if (this.#native) {
      this.#notices.add(
        `the agent uploaded SSTables of ${formatTable(table.entry)} itself, because the bucket has or had files of the same names`,
      );
    }
    await this.#sendInTurn(table, plan);
    return [];
  }

  async #uploadLeft(table: TableWork, plans: SSTablePlan[]): Promise<void> {
    if (!this.#native || plans.length === 0) return;
    const { local, progress } = table;
    const before = progress.uploaded;
    const onBytes = (bytes: number): void => void (progress.uploaded += bytes);
    try {
      await this.#record(
        table,
        await uploadNatively(this.#backup, this.#native, local, plans, onBytes),
      );
    } catch (error) {
      progress.uploaded = before;
      // The database only uploads tables that exist, but a dropped one keeps its snapshot.
      if (kindOf(error) !== 'not_found') throw error;
      await mapSettled(plans, (plan) => this.#sendInTurn(table, plan));
    }
  }

  #sendInTurn(table: TableWork, plan: SSTablePlan): Promise<void> {
    return this.#shared.slots.forSSTable(plan.sstable)(() => this.#send(table, plan));
  }

  async #send(table: TableWork, plan: SSTablePlan): Promise<void> {
    this.#backup.signal.throwIfAborted();
    const { progress } = table;
    const files = await uploadSSTable(
      this.#senderFor(table),
      plan,
      (bytes) => (progress.uploaded += bytes),
    );
    progress.versionedFiles += plan.steps.filter(({ action }) => action === 'displace').length;
    await this.#record(table, files);
  }

  #senderFor({ view }: TableWork): Sender {
    return { ...this.#shared, ...view };
  }

  async #record({ local, progress }: TableWork, files: StoredFile[]): Promise<void> {
    await local.markStored(files);
    const skipped = files.filter(({ sent }) => !sent);
    progress.skipped += sumOf(skipped, ({ size }) => size);
    progress.skippedFiles += skipped.length;
  }

  async #storeSnapshotManifest({ entry, local }: TableWork): Promise<void> {
    const { bucket, id, signal } = this.#backup;
    const [name] = entry.scylla_manifests;
    if (name === undefined || local.stored.has(SNAPSHOT_MANIFEST)) return;
    const path = local.pathOf(SNAPSHOT_MANIFEST);
    const checksum = await bucket.put(tablePrefix(id, entry) + name, { path }, { signal });
    await local.markStored([{ name: SNAPSHOT_MANIFEST, ...checksum, sent: true }]);
  }

  /** The first failure ends the node's upload, and is the one reported. */
  async #guarded<Result>(
    { entry, progress }: TableWork,
    work: () => Promise<Result>,
  ): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      if (!this.#backup.signal.aborted) {
        progress.error = messageOf(error);
        this.#failure.abort(inContext(formatTable(entry), error));
      }
      if (progress.error !== undefined) {
        progress.failed = progress.size - progress.uploaded - progress.skipped;
      }
      throw this.#backup.signal.reason;
    }
  }
}
