import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { sideFileKey } from '../../common/backup-format/bucket-layout.ts';
import { parseLocation } from '../../common/backup-format/location.ts';
import { sameChecksum } from '../../common/backup-format/manifest.ts';
import {
  keyPlaceOf,
  looksLikeEncryptedDigest,
  metadataNameOf,
} from '../../common/backup-format/sstable-encryption.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import { listEncryptedTables, storeSideFile } from '../../openapi/node-api/backup.ts';
import { readSideFile } from '../../openapi/node-api/catalogue.ts';
import { EMPTY_CHECKSUM, extendChecksum } from '../bucket/checksum.ts';
import { readObject } from '../bucket/object-reads.ts';
import type { Buckets } from '../bucket/open-bucket.ts';
import type { Engine } from '../engine/engine.ts';
import { findSnapshots, type TableSnapshot } from '../engine/snapshot-directories.ts';
import { handleCall, type Handler } from '../jobs/handler.ts';

/** The server reads the rows and the roles. The agent only keeps their files. */
export function sampleHandlers(engine: Pick<Engine, 'describe'>, buckets: Buckets): Handler[] {
  return [
    handleCall(listEncryptedTables, async ({ tag }) => {
      const snapshots = await findSnapshots((await engine.describe()).dataDirectories);
      const found = await mapSettled(
        snapshots.filter((snapshot) => snapshot.tag === tag),
        async (snapshot) =>
          (await isEncrypted(snapshot))
            ? { keyspace: snapshot.keyspace, table: snapshot.table }
            : [],
        8,
      );
      return found.flat();
    }),

    handleCall(storeSideFile, async ({ location, id, kind, content }, { signal }) => {
      const bucket = await buckets.open(parseLocation(location), { signal });
      await bucket.put(sideFileKey(id, kind), Buffer.from(content, 'base64'), { signal });
      return {};
    }),

    handleCall(readSideFile, async ({ location, id, kind, recorded }, { signal }) => {
      const bucket = await buckets.open(parseLocation(location), { signal });
      try {
        const bytes = await readObject(bucket, sideFileKey(id, kind), { signal });
        return sameChecksum(extendChecksum(EMPTY_CHECKSUM, bytes), recorded)
          ? { content: bytes.toString('base64') }
          : { problem: `${bucket.name}/${sideFileKey(id, kind)} is damaged` };
      } catch (error) {
        if (signal?.aborted || kindOf(error) === 'unavailable') throw error;
        return { problem: messageOf(error) };
      }
    }),
  ];
}

async function isEncrypted({ directories }: TableSnapshot): Promise<boolean> {
  for (const directory of directories) {
    const names = new Set(await readdir(directory));
    for (const name of names) {
      const metadata = metadataNameOf(name);
      if (!name.endsWith('-Digest.crc32') || !names.has(metadata)) continue;
      if (!looksLikeEncryptedDigest(name, (await stat(join(directory, name))).size)) continue;
      if (keyPlaceOf(await readFile(join(directory, metadata)))) return true;
    }
  }
  return false;
}
