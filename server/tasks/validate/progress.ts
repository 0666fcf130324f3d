import { formatLocation } from '../../../common/backup-format/location.ts';
import type { NodeValidation } from '../../../openapi/manager-api/validate.ts';
import { writeTimeOrNull } from '../../../openapi/manager-api/wire-times.ts';
import { orNull } from '../../../openapi/manager-api/wire-values.ts';
import type { Topology } from '../../cluster/topology.ts';
import { inspectionOf, type Subject } from './plan/subjects.ts';

const BAD_FILES_TO_LIST = 1000;

export function progressOf(subjects: readonly Subject[], topology: Topology): NodeValidation[] {
  return subjects
    .map((subject) => rowOf(subject, topology))
    .sort(
      (a, b) =>
        a.location.localeCompare(b.location) ||
        a.dc.localeCompare(b.dc) ||
        a.host.localeCompare(b.host, 'en', { numeric: true }),
    );
}

function rowOf(subject: Subject, topology: Topology): NodeValidation {
  const { tree, counts, report } = subject;
  const { damage } = inspectionOf(subject);
  const broken = [...new Set(damage.flatMap(({ tags }) => tags))].sort();
  const missing = damage.filter(({ kind }) => kind === 'missing').length;
  return {
    dc: tree.dc,
    host: topology.node(tree.hostId)?.address ?? report?.address ?? tree.hostId,
    host_id: tree.hostId,
    location: formatLocation(subject.site.location),
    manifests: counts.manifests,
    scanned_files: counts.scannedFiles,
    versioned_files: counts.versionedFiles,
    broken_snapshots: orNull(broken),
    missing_files: missing,
    damaged_files: damage.length - missing,
    bad_files: damage
      .slice(0, BAD_FILES_TO_LIST)
      .map(({ key, problem, tags }) => ({ path: key, problem, snapshots: tags.toSorted() })),
    bytes_to_read: counts.bytesToRead,
    read_bytes: counts.readBytes,
    orphaned_files: counts.orphanedFiles,
    orphaned_bytes: counts.orphanedBytes,
    orphans: report?.orphans ?? [],
    deleted_files: counts.deletedFiles,
    started_at: writeTimeOrNull(subject.startedAt),
    completed_at: writeTimeOrNull(subject.completedAt),
  };
}
