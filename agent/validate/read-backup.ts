import { tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import type { NodeBackupId } from '../../openapi/node-api/catalogue.ts';
import type { Inspection } from '../../openapi/node-api/validate.ts';
import type { Bucket } from '../bucket/bucket.ts';
import { RateLimiter } from '../bucket/rate-limiter.ts';
import { readManifest } from '../catalogue/manifests.ts';
import { StoredFiles } from '../catalogue/stored-files.ts';
import { FileUses } from './file-uses.ts';
import { readContent } from './read-content.ts';

/** Reads all that one node's backup has of the tables. It lists only their directories. */
export async function readBackup(
  bucket: Bucket,
  { id, tables, rateLimit }: { id: NodeBackupId; tables: TableName[]; rateLimit: number },
  signal: AbortSignal,
): Promise<Inspection> {
  const names = new Set(tables.map(formatTable));
  const manifest = await readManifest(bucket, { ...id, kind: 'final' }, { signal });
  const rateLimiter = new RateLimiter(rateLimit);
  const inspection: Inspection = { damage: [], unread: [] };
  for (const entry of manifest.index.filter((table) => names.has(formatTable(table)))) {
    const uses = new FileUses(
      id,
      await StoredFiles.list(bucket, tablePrefix(id, entry), { signal }),
    );
    uses.add(id.tag, { ...manifest, index: [entry] });
    const { damage, unread } = await readContent(bucket, uses.readable(), { signal, rateLimiter });
    inspection.damage.push(...uses.visibleDamage(), ...damage);
    inspection.unread.push(...unread);
  }
  return inspection;
}
