import {
  schemaKey,
  SIDE_FILE_KINDS,
  type SideFileKind,
} from '../../../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { failed, messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import {
  prepareUpload,
  storeSchemaFile,
  storeSideFile,
  type Suspect,
} from '../../../../openapi/node-api/backup.ts';
import type { Finding } from '../../../catalogue/findings.ts';
import { siteKey } from '../../../catalogue/sites.ts';
import { keepForResume, type Snapshots } from '../changes/node-snapshots.ts';
import type { TargetNode } from '../plan/target.ts';
import {
  jobId,
  nodeRequest,
  savePlan,
  type Backup,
  type Plan,
  type Run,
  type SideFiles,
} from '../run-state.ts';
import type { SchemaFile } from './schema.ts';

/** What validation found wrong among the files that this node uploads to. */
export async function findingsFor(
  run: Run,
  node: TargetNode,
): Promise<(Finding & { suspect: Suspect })[]> {
  const storage = formatStorage(node.location);
  return (await run.needs.findings.list(run.clusterId)).flatMap((finding) => {
    const tag = finding.tags.toSorted().at(-1);
    const isOwn = finding.hostId === node.hostId && finding.storage === storage;
    return isOwn && tag !== undefined ? { ...finding, suspect: { key: finding.key, tag } } : [];
  });
}

export async function suspectsFor(run: Run, node: TargetNode): Promise<Suspect[]> {
  return (await findingsFor(run, node)).map(({ suspect }) => suspect);
}

/** Sees to the node's temporary manifest. Gives the reason if its snapshot is of no more use. */
export async function prepareNode(
  run: Run,
  plan: Plan,
  node: TargetNode,
): Promise<string | undefined> {
  const request = nodeRequest(run, plan.tag, node);
  const schema = schemaKey(request.id, 'cql');
  const { tables, stale } = await node.agent.runJob(
    prepareUpload,
    jobId(run, plan.tag, prepareUpload),
    {
      ...request,
      clusterName: run.cluster.settings.name,
      tables: plan.tables,
      schema: plan.record.schema_files.some(({ path }) => path === schema) ? schema : '',
      record: plan.record,
      suspects: await suspectsFor(run, node),
    },
    { signal: run.signal },
  );
  run.progress.update(node.hostId, tables);
  return stale === undefined ? undefined : `${node.address}: ${stale}`;
}

/**
 * Writes the temporary manifests, then the schema, and only then lets the backup be resumed. Gives
 * what to await before a node uploads, which does not include the other nodes' manifests.
 */
export function prepareAll(
  run: Run,
  { plan, nodes }: Backup,
  snapshots: Snapshots,
  files: SideFiles & { schema: SchemaFile[] },
): (node: TargetNode) => Promise<void> {
  run.progress.stage = 'INDEX';
  const manifests = new Map(
    nodes.map((node) => [
      node,
      prepareNode(run, plan, node).then((stale) => {
        if (stale !== undefined) throw failed(stale);
        return node;
      }),
    ]),
  );
  const sites = groupBy(manifests, ([{ location, dc }]) => siteKey(location, dc));
  const resumable = mapSettled(sites.values(), async (site) => {
    const first = await Promise.any(site.map(([, written]) => written)).catch(
      (all: AggregateError) => {
        throw all.errors[0];
      },
    );
    await storeSchema(run, plan.tag, first, files.schema);
    await storeSideFiles(run, plan.tag, first, files);
  }).then(async () => {
    await savePlan(run, plan, 'snapshot');
    await keepForResume(run.changes, snapshots);
  });

  return async (node) => {
    for (const outcome of await Promise.allSettled([manifests.get(node), resumable])) {
      if (outcome.status === 'rejected') throw outcome.reason;
    }
  };
}

async function storeSchema(
  run: Run,
  tag: string,
  node: TargetNode,
  files: SchemaFile[],
): Promise<void> {
  for (const { kind, bytes } of files) {
    const request = { ...nodeRequest(run, tag, node), kind, content: bytes.toString('base64') };
    await node.agent.call(storeSchemaFile, request, { signal: run.signal });
  }
}

const WITHOUT: Record<SideFileKind, string> = {
  samples: 'the row samples were not stored, so a restore cannot be verified',
  roles: 'roles, permissions and service levels were not saved',
};

async function storeSideFiles(
  run: Run,
  tag: string,
  node: TargetNode,
  files: SideFiles,
): Promise<void> {
  await mapSettled(SIDE_FILE_KINDS, async (kind) => {
    const content = files[kind]?.toString('base64');
    if (content === undefined) return;
    await node.agent
      .call(
        storeSideFile,
        { ...nodeRequest(run, tag, node), kind, content },
        { signal: run.signal },
      )
      .catch((error: unknown) => {
        run.signal.throwIfAborted();
        run.progress[kind] = undefined;
        run.notice(`${WITHOUT[kind]}: ${messageOf(error)}`);
      });
  });
}
