import { schemaKey, parseSchemaKey } from '../../../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { groupBy } from '../../../../common/group-by.ts';
import {
  validateNodeTree,
  validateSchemaFiles,
  type SchemaFile,
  type TreeCounts,
  type TreeRequest,
} from '../../../../openapi/node-api/validate.ts';
import { writingJobId } from '../../../catalogue/node-trees.ts';
import { askSite } from '../../../catalogue/sites.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import { limitForDc } from '../../dc-limit.ts';
import { readingJobId, type Subject } from '../plan/subjects.ts';
import type { Run } from '../run-state.ts';

/** Gives the subject its report, or its error: one node's failure must not hide another's damage. */
export async function inspectTree(
  { clusterId, taskId, properties, signal }: Run,
  subject: Subject,
  backups: readonly StoredBackup[],
  depth: Pick<TreeRequest, 'readPercent' | 'readKeys' | 'deleteOrphans'>,
  onProgress: (counts: TreeCounts) => void,
): Promise<void> {
  const request = {
    ...depth,
    location: subject.storage,
    tree: subject.tree,
    finished: backups
      .filter(({ state }) => state !== 'unfinished' && state !== 'withdrawn')
      .map(({ taskId, tag, record }) => ({ taskId, tag, namesNodes: record !== undefined })),
    withdrawnTags: backups.filter(({ state }) => state === 'withdrawn').map(({ tag }) => tag),
  };
  try {
    subject.report = await askSite(
      subject.site,
      ({ agent, dc }) =>
        agent.runJob(
          validateNodeTree,
          depth.deleteOrphans ? writingJobId(clusterId) : readingJobId(taskId),
          { ...request, rateLimit: limitForDc(properties.rateLimits, dc)?.limit ?? 0 },
          { signal, onProgress },
        ),
      signal,
    );
    onProgress(subject.report.counts);
  } catch (error) {
    signal.throwIfAborted();
    subject.report = undefined;
    subject.error = error;
  }
}

/** Every location has its own copy of a backup's schema files. */
export async function inspectSchemas(
  { taskId, signal }: Run,
  subjects: readonly Subject[],
  backups: readonly StoredBackup[],
): Promise<void> {
  const sites = groupBy(subjects, ({ storage, site, tree }) =>
    site.location.provider === 'localstorage' ? `${storage} ${tree.dc}` : storage,
  );
  const reported = new Set<string>();
  await mapSettled(
    sites.values(),
    async (group) => {
      const [first] = group;
      if (!first) return;
      const request = { location: first.storage, files: schemaFilesOf(group, backups) };
      const { damage, unread } = await askSite(
        first.site,
        ({ agent }) => agent.runJob(validateSchemaFiles, readingJobId(taskId), request, { signal }),
        signal,
      );
      // Datacenters that share a directory find the same file.
      first.schemas = {
        unread,
        damage: damage.filter(({ key }) => !reported.has(first.storage + key)),
      };
      for (const { key } of damage) reported.add(first.storage + key);
    },
    1,
  );
}

function schemaFilesOf(
  subjects: readonly Subject[],
  backups: readonly StoredBackup[],
): SchemaFile[] {
  const kept = backups.filter(({ state }) => state !== 'withdrawn');
  const tags = new Set(kept.map(({ tag }) => tag));
  const named = subjects
    .flatMap(({ report }) => report?.schemaFiles ?? [])
    .filter(({ key }) => tags.has(parseSchemaKey(key)?.tag ?? ''));
  // No manifest of ScyllaDB Manager names its Alternator schema, so only one that is there is checked.
  const unnamed = kept.flatMap((backup) =>
    backup.schemaFiles
      .filter(
        ({ kind, site }) =>
          kind === 'alternator' && formatStorage(site.location) === subjects[0]?.storage,
      )
      .filter(() => named.some(({ key }) => key === schemaKey(backup, 'cql')))
      .map(({ kind }) => ({ key: schemaKey(backup, kind) })),
  );
  return [...new Map([...unnamed, ...named].map((file) => [file.key, file])).values()];
}
