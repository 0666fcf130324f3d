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
import type { StoredFiles } from '../catalogue/stored-files.ts';
import { Backlog } from './backlog.ts';
import { readHistories, TableHistory } from './file-history.ts';
import { SNAPSHOT_MANIFEST, type LocalTable, type StoredFile } from './local-snapshot.ts';
import {
  locateSSTable,
  pendingSSTables,
  type LocalSSTable,
  type PendingSSTable,
} from './local-sstable.ts';
import { canGoNatively, uploadNatively, type NativeRoute } from './native-upload.ts';
import { planSSTable, type SSTablePlan } from './sstable-plan.ts';
import { uploadSSTable, type Sender } from './sstable-upload.ts';
import { TransferSlots } from './transfer-slots.ts';
import {
  currentSuspects,
  listStoredFiles,
  progressOf,
  requireOwnManifest,
  type NodeBackup,
} from './upload-state.ts';

export interface UploadSettings {
  rateLimit: number;
  transfers: number;
  suspects: Suspect[];
  native: NativeRoute | undefined;
  names: NameCache;
  log: Logger;
  trackProgress(current: () => TableUpload[]): void;
}

interface Table {
  entry: ManifestTable;
  history: TableHistory;
  progress: TableUpload;
  /** Of the encrypted SSTables that this run has looked at. */
  keyPlaces: Set<KeyPlace>;
}

/** A table whose turn has come. */
interface TableWork extends Table, Pick<Sender, 'stored' | 'suspects'> {
  local: LocalTable;
}

const SSTABLES_COMPARED_AT_ONCE = 16;
// Enough to fill the slots from one table, and few enough that waiting plans take little memory.
const SSTABLES_BEGUN_IN_A_TABLE = 128;

/** Moves the snapshot's files to the bucket. Gives notices for the operator. */
export async function upload(backup: NodeBackup, settings: UploadSettings): Promise<string[]> {
  const { bucket, id, snapshot, signal } = backup;
  const [{ manifest, earlier }, stored] = await together([
    requireOwnManifest(backup),
    listStoredFiles(backup),
  ]);
  const tables: Table[] = [];
  for (const entry of manifest.index) {
    const ledger = await snapshot.readLedger(entry);
    const history = new TableHistory(entry, (name) => !ledger.has(name));
    tables.push({ entry, history, progress: progressOf(entry, ledger), keyPlaces: new Set() });
  }
  trackProgress(settings, tables);

  await together([
    readHistories(backup, tables, earlier, settings.names),
    bucket
      .discardUnfinished(nodeFilesPrefix(id), Date.now(), { signal })
      .catch((error: unknown) => {
        settings.log.warn(`cannot discard unfinished uploads: ${messageOf(error)}`);
      }),
  ]);
  const notices = await new NodeUpload(backup, stored, settings).run(tables);
  return [...notices, ...encryptionNotices(tables)];
}

/** A job outlives its work by up to a day, and so does all that this closure can reach. */
function trackProgress(settings: UploadSettings, tables: Table[]): void {
  const all = tables.map(({ progress }) => progress);
  settings.trackProgress(() => all);
}

function encryptionNotices(tables: Table[]): string[] {
  const namesOf = (some: Table[]): string[] => some.map(({ entry }) => formatTable(entry));
  // What an earlier run stored has left the snapshot, and only its sizes tell.
  const encrypted = tables.filter(
    ({ keyPlaces, entry: { files, drydock } }) =>
      keyPlaces.size > 0 ||
      files.some((name, position) => looksLikeEncryptedDigest(name, drydock?.sizes[position])),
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

/** Tables share the node's pools, so that none waits for another's last files. */
class NodeUpload {
  readonly #backup: NodeBackup;
  readonly #shared: Omit<Sender, 'stored' | 'suspects' | 'lastUses'>;
  readonly #stored: StoredFiles;
  readonly #suspects: Suspect[];
  readonly #backlog = new Backlog();
  readonly #native: NativeRoute | undefined;
  readonly #comparing = pLimit(SSTABLES_COMPARED_AT_ONCE);
  readonly #failure = new AbortController();
  readonly #notices = new Set<string>();

  constructor(
    backup: NodeBackup,
    stored: StoredFiles,
    { transfers, rateLimit, native, suspects }: UploadSettings,
  ) {
    const signal = AbortSignal.any([backup.signal, this.#failure.signal]);
    setMaxListeners(0, signal);
    this.#backup = { ...backup, signal };
    this.#shared = {
      bucket: backup.bucket,
      tag: backup.id.tag,
      slots: new TransferSlots(transfers),
      rateLimiter: new RateLimiter(rateLimit),
      signal,
    };
    this.#stored = stored;
    this.#suspects = suspects;
    this.#native = native;
  }

  async run(tables: Table[]): Promise<string[]> {
    const { signal } = this.#backup;
    const begun: Promise<void>[] = [];
    // The largest first, so that small ones even out the end.
    for (const table of tables.toSorted((a, b) => b.entry.size - a.entry.size)) {
      const { entry } = table;
      await this.#backlog.admit(entry, entry.files.length);
      if (signal.aborted) break;
      const end = (): void => this.#backlog.finish(entry);
      begun.push(this.#guarded(table, () => this.#uploadTable(table)).then(end, end));
    }
    await Promise.all(begun);
    signal.throwIfAborted();
    return [...this.#notices];
  }

  async #uploadTable(waiting: Table): Promise<void> {
    const { table, sstables, hasManifest } = await this.#begin(waiting);
    const { progress } = table;
    const left = await mapSettled(
      sstables.sort((a, b) => b.size - a.size),
      (sstable) => this.#guarded(table, () => this.#uploadOrLeave(table, sstable)),
      SSTABLES_BEGUN_IN_A_TABLE,
    );
    await this.#uploadLeft(table, left.flat());
    if (!hasManifest)
      await this.#shared.slots.forFile({ size: 0 })(() => this.#storeSnapshotManifest(table));
    progress.startedAt ??= Date.now();
    progress.completedAt = Date.now();
  }

  async #begin(
    table: Table,
  ): Promise<{ table: TableWork; sstables: PendingSSTable[]; hasManifest: boolean }> {
    const { id, snapshot } = this.#backup;
    const { entry } = table;
    const [local, ledger] = await together([snapshot.readTable(entry), snapshot.readLedger(entry)]);
    await local.remove(ledger.values());
    this.#backlog.finish(entry, ledger.size);
    const stored = this.#stored.take(tablePrefix(id, entry));
    // An archived copy would make this backup as unreadable as itself.
    const suspects = new Set([
      ...currentSuspects(this.#suspects, stored).keys(),
      ...stored.archived,
    ]);
    return {
      table: { ...table, local, stored, suspects },
      sstables: pendingSSTables(entry, ledger),
      hasManifest: ledger.has(SNAPSHOT_MANIFEST),
    };
  }

  /** Gives the plan back if the SSTable is left for the database to upload. */
  async #uploadOrLeave(table: TableWork, pending: PendingSSTable): Promise<SSTablePlan[]> {
    const plan = await this.#comparing(async () => {
      this.#backup.signal.throwIfAborted();
      table.progress.startedAt ??= Date.now();
      const sstable = locateSSTable(pending, table, table.stored.prefix);
      const planned = await planSSTable(this.#senderFor(table, sstable), sstable);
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
      this.#senderFor(table, plan.sstable),
      plan,
      (bytes) => (progress.uploaded += bytes),
    );
    progress.versionedFiles += plan.steps.filter(({ action }) => action === 'displace').length;
    await this.#record(table, files);
  }

  #senderFor({ stored, suspects, history }: TableWork, { components }: LocalSSTable): Sender {
    return { stored, suspects, lastUses: history.lastUses(components, stored), ...this.#shared };
  }

  async #record({ entry, local, stored, progress }: TableWork, files: StoredFile[]): Promise<void> {
    await local.markStored(files);
    // A table's last large files can take hours, and meanwhile the rest should take no memory.
    for (const { name } of files) stored.sizes.delete(name);
    this.#backlog.finish(entry, files.length);
    const skipped = files.filter(({ sent }) => !sent);
    progress.skipped += sumOf(skipped, ({ size }) => size);
    progress.skippedFiles += skipped.length;
  }

  async #storeSnapshotManifest({ entry, local }: TableWork): Promise<void> {
    const { bucket, id, signal } = this.#backup;
    const [name] = entry.scylla_manifests;
    if (name === undefined) return;
    const path = local.pathOf(SNAPSHOT_MANIFEST);
    const checksum = await bucket.put(tablePrefix(id, entry) + name, { path }, { signal });
    await local.markStored([{ name: SNAPSHOT_MANIFEST, ...checksum, sent: true }]);
  }

  /** The first failure ends the node's upload, and is the one reported. */
  async #guarded<Result>({ entry, progress }: Table, work: () => Promise<Result>): Promise<Result> {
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
