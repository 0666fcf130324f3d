import { createHash } from 'node:crypto';
import pLimit from 'p-limit';
import {
  formatBackupId,
  manifestsPrefix,
  parseSchemaKey,
  schemasPrefix,
} from '../../common/backup-format/bucket-layout.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { kindOf } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import type {
  BackupFilter,
  BackupPart,
  ManifestSummary,
} from '../../openapi/node-api/catalogue.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import {
  listManifests,
  tryReadManifest,
  UnreadableManifest,
  type StoredManifest,
} from './manifests.ts';

type Summary = Pick<BackupPart, 'nodes' | 'tables' | 'record'>;

const MANIFESTS_AT_ONCE = 8;
const CACHED_SUMMARIES = 2000;

/** Sums up the backups in a bucket. It reads a manifest again only if the listing shows a change. */
export class BucketCatalogue {
  /** In order of last use. */
  readonly #summaries = new Map<string, Summary>();
  readonly #reading = pLimit(MANIFESTS_AT_ONCE);

  async list(bucket: Bucket, filter: BackupFilter, options?: CallOptions): Promise<BackupPart[]> {
    const { clusterId, minTag = '', maxTag } = filter;
    const manifests = (await listManifests(bucket, manifestsPrefix(clusterId), options)).filter(
      ({ tag }) => tag >= minTag && tag <= (maxTag ?? tag),
    );
    if (manifests.length === 0) return [];
    // Listed second, because a backup writes them before its final manifests.
    const schemaFiles = await listSchemaFiles(bucket, clusterId, options);
    const groups = groupBy(manifests, (manifest) => `${formatBackupId(manifest)}/${manifest.dc}`);
    const parts = await mapSettled(groups.values(), async (group) => {
      const [first] = group;
      if (!first) return [];
      return {
        clusterId: first.clusterId,
        taskId: first.taskId,
        tag: first.tag,
        dc: first.dc,
        ...(await this.#summaryOf(bucket, group, options)),
        schemaFiles: schemaFiles.get(formatBackupId(first)) ?? [],
      };
    });
    return parts.flat();
  }

  async #summaryOf(
    bucket: Bucket,
    manifests: StoredManifest[],
    options?: CallOptions,
  ): Promise<Summary> {
    const hash = createHash('sha256').update(bucket.name);
    for (const { key, size, modifiedAt } of manifests)
      hash.update(`\n${key} ${size} ${modifiedAt}`);
    const fingerprint = hash.digest('base64');

    const summary =
      this.#summaries.get(fingerprint) ?? (await this.#summarize(bucket, manifests, options));
    this.#summaries.delete(fingerprint);
    this.#summaries.set(fingerprint, summary);
    for (const oldest of this.#summaries.keys()) {
      if (this.#summaries.size <= CACHED_SUMMARIES) break;
      this.#summaries.delete(oldest);
    }
    return summary;
  }

  async #summarize(
    bucket: Bucket,
    manifests: StoredManifest[],
    options?: CallOptions,
  ): Promise<Summary> {
    const tables = new Map<string, Summary['tables'][number]>();
    let record: Summary['record'];

    async function summarizeNode(hostId: string, own: StoredManifest[]): Promise<ManifestSummary> {
      const [withdrawn, final, temporary] = (['withdrawn', 'final', 'temporary'] as const).map(
        (kind) => own.find((manifest) => manifest.kind === kind),
      );
      const node = { hostId, size: 0, hasTemporaryTwin: Boolean(final && temporary) };
      if (withdrawn) return { ...node, kind: 'withdrawn' };
      if (!final) return { ...node, kind: 'temporary' };

      const reading = { ...options, withoutFiles: true };
      const manifest = await tryReadManifest(bucket, final, reading).catch((error: unknown) => {
        if (kindOf(error) !== 'not_found') throw error;
      });
      // Only a deletion that began after the listing takes a final manifest away.
      if (!manifest) return { ...node, kind: 'withdrawn' };
      if (manifest instanceof UnreadableManifest) {
        return { ...node, kind: 'final', unreadable: manifest.message };
      }
      record ??= manifest.drydock;
      for (const { keyspace, table, size } of manifest.index) {
        const name = formatTable({ keyspace, table });
        tables.set(name, { keyspace, table, size: size + (tables.get(name)?.size ?? 0) });
      }
      const size = sumOf(manifest.index, (entry) => entry.size);
      return { ...node, kind: 'final', address: manifest.ip, size };
    }

    const nodes = await mapSettled(
      groupBy(manifests, ({ hostId }) => hostId),
      ([hostId, own]) => this.#reading(summarizeNode, hostId, own),
    );
    return { nodes, tables: [...tables.values()], record };
  }
}

async function listSchemaFiles(
  bucket: Bucket,
  clusterId: string | undefined,
  options?: CallOptions,
): Promise<Map<string, BackupPart['schemaFiles']>> {
  const files = new Map<string, BackupPart['schemaFiles']>();
  for await (const { key, size } of bucket.list(schemasPrefix(clusterId), options)) {
    const file = parseSchemaKey(key);
    if (!file) continue;
    const backup = formatBackupId(file);
    files.set(backup, [...(files.get(backup) ?? []), { kind: file.kind, size }]);
  }
  return files;
}
