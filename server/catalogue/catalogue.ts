import { randomUUID } from 'node:crypto';
import { formatBackupId } from '../../common/backup-format/bucket-layout.ts';
import { formatStorage, type Location } from '../../common/backup-format/location.ts';
import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { combineErrors, invalid, kindOf, notFound } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import {
  listBackups,
  readBackupSchema,
  type BackupFilter,
  type BackupSchema,
} from '../../openapi/node-api/catalogue.ts';
import type { Topology } from '../cluster/topology.ts';
import type { Findings } from './findings.ts';
import { askSite, sitesOf, type Site } from './sites.ts';
import { inOrder, judgeBackup, type FoundPart, type StoredBackup } from './stored-backup.ts';

export interface Listing {
  /** The newest first, withdrawn ones too. */
  backups: StoredBackup[];
  /** The sites that were read. */
  sites: Site[];
  /** Why each of the other locations could not be. */
  errors: unknown[];
}

export interface TagQuery {
  tag: string;
  /** The cluster that was backed up. Needed only if several in the bucket have the tag. */
  clusterId?: string;
  taskId?: string;
}

/** What the buckets hold. It asks the agents of `topology`, which may be any cluster's. */
export class Catalogue {
  readonly #findings: Findings;

  constructor(findings: Findings) {
    this.#findings = findings;
  }

  /** Rejects only if no location can be read. */
  async list(
    topology: Topology,
    locations: readonly Location[],
    filter: BackupFilter,
    signal?: AbortSignal,
  ): Promise<Listing> {
    const parts = new Map<Site, FoundPart[]>();
    const failures = new Map<Site, unknown>();
    const candidates = sitesOf(locations, topology);
    await mapSettled(candidates, async (site) => {
      try {
        parts.set(site, await readSite(site, filter, signal));
      } catch (error) {
        signal?.throwIfAborted();
        failures.set(site, error);
      }
    });
    const sites = candidates.filter((site) => parts.has(site));
    const read = new Set(sites.map(({ location }) => formatStorage(location)));
    const unreadable = new Map<string, unknown>();
    for (const [{ location }, error] of failures) {
      // A directory that one datacenter has need not exist in the others.
      const storage = formatStorage(location);
      if (!read.has(storage) || kindOf(error) !== 'invalid') unreadable.set(storage, error);
    }
    const errors = [...unreadable.values()];
    if (sites.length === 0 && errors.length > 0) throw combineErrors(errors);

    const downDcs = new Set(
      topology.dcs.filter((dc) => !topology.live.some((node) => node.dc === dc)),
    );
    const backups: StoredBackup[] = [];
    const found = sites.flatMap((site) => parts.get(site) ?? []);
    for (const [clusterId, own] of groupBy(found, (part) => part.clusterId)) {
      const findings = await this.#findings.list(clusterId);
      const evidence = { read, unreadable: new Set(unreadable.keys()), downDcs, findings };
      for (const group of groupBy(own, formatBackupId).values()) {
        if (group[0]) backups.push(judgeBackup(group[0], group, evidence));
      }
    }
    return { backups: inOrder(backups), sites, errors };
  }

  /** The one backup with the tag, in whatever state. Every location must be readable. */
  async find(
    topology: Topology,
    locations: readonly Location[],
    { tag, clusterId, taskId }: TagQuery,
    signal?: AbortSignal,
  ): Promise<StoredBackup> {
    snapshotTagTime(tag);
    const filter = { clusterId, minTag: tag, maxTag: tag };
    const { backups, errors } = await this.list(topology, locations, filter, signal);
    if (errors.length > 0) throw combineErrors(errors);
    const matches = backups.filter(
      (backup) => backup.state !== 'withdrawn' && backup.taskId === (taskId ?? backup.taskId),
    );
    const [backup, other] = matches;
    if (!backup) throw noSuchBackup([tag], locations);
    if (other) {
      const owners = matches.map((match) => `cluster ${match.clusterId} (task ${match.taskId})`);
      throw invalid(`several backups have the tag ${tag}; choose one of ${owners.join(', ')}`);
    }
    return backup;
  }
}

export function noSuchBackup(tags: readonly string[], locations: readonly Location[]): Error {
  const where = [...new Set(locations.map(formatStorage))].join(', ');
  return notFound(`backup ${tags.join(', ')} not found in ${where}; see "sctool backup list"`);
}

/** The backup's schema files, checked, from the first location that has them whole. */
export async function readSavedSchema(
  backup: StoredBackup,
  signal?: AbortSignal,
): Promise<BackupSchema> {
  const { clusterId, taskId, tag } = backup;
  const recorded = backup.record?.schema_files ?? [];
  const errors: unknown[] = [];
  for (const site of new Set([...backup.schemaFiles, ...backup.nodes].map((held) => held.site))) {
    const request = {
      location: formatStorage(site.location),
      id: { clusterId, taskId, tag },
      recorded,
    };
    try {
      const schema = await askSite(
        site,
        ({ agent }) => agent.call(readBackupSchema, request, { signal }),
        signal,
      );
      if (schema.cql ?? schema.alternator) return schema;
    } catch (error) {
      signal?.throwIfAborted();
      errors.push(error);
    }
  }
  if (errors.length > 0) throw combineErrors(errors);
  return {};
}

async function readSite(
  site: Site,
  filter: BackupFilter,
  signal?: AbortSignal,
): Promise<FoundPart[]> {
  const request = { location: formatStorage(site.location), filter };
  const parts = await askSite(
    site,
    ({ agent }) => agent.runJob(listBackups, `catalogue/${randomUUID()}`, request, { signal }),
    signal,
  );
  return parts.map((part) => ({ ...part, site }));
}
