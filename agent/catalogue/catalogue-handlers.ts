import { posix } from 'node:path';
import { parseLocation } from '../../common/backup-format/location.ts';
import { TableSelection } from '../../common/tables/table-selection.ts';
import {
  listBackupFiles,
  listBackups,
  readBackupSchema,
} from '../../openapi/node-api/catalogue.ts';
import type { Buckets } from '../bucket/open-bucket.ts';
import { handleCall, handleJob, type Handler } from '../jobs/handler.ts';
import { BucketCatalogue } from './list-backups.ts';
import { readNodeFiles } from './node-files.ts';
import { readSchemaFiles } from './schema-files.ts';

export function catalogueHandlers(buckets: Buckets): Handler[] {
  const catalogue = new BucketCatalogue();
  return [
    handleJob(listBackups, async ({ location, filter }, { signal }) =>
      catalogue.list(await buckets.open(parseLocation(location), { signal }), filter, { signal }),
    ),

    handleCall(listBackupFiles, async ({ location, id, keyspace }, { signal }) => {
      const bucket = await buckets.open(parseLocation(location), { signal });
      const selects = new TableSelection(keyspace).has;
      const { manifest, tables } = await readNodeFiles(bucket, id, { signal, selects });
      return {
        schema: manifest.schema ?? '',
        tables: tables.map(({ entry: { drydock: _checksums, ...entry }, files }) => ({
          ...entry,
          files: files.map(({ key }) => posix.basename(key)),
        })),
      };
    }),

    handleCall(readBackupSchema, async ({ location, id, recorded }, { signal }) => {
      const bucket = await buckets.open(parseLocation(location), { signal });
      return readSchemaFiles(bucket, id, recorded, { signal });
    }),
  ];
}
