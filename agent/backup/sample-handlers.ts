import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { samplesKey } from '../../common/backup-format/bucket-layout.ts';
import { parseLocation } from '../../common/backup-format/location.ts';
import { sameChecksum } from '../../common/backup-format/manifest.ts';
import {
  keyPlaceOf,
  looksLikeEncryptedDigest,
  metadataNameOf,
} from '../../common/backup-format/sstable-encryption.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import { listEncryptedTables, storeRowSamples } from '../../openapi/node-api/backup.ts';
import { readRowSamples } from '../../openapi/node-api/catalogue.ts';
import { EMPTY_CHECKSUM, extendChecksum } from '../bucket/checksum.ts';
import { readObject } from '../bucket/object-reads.ts';
import type { Buckets } from '../bucket/open-bucket.ts';
import type { Engine } from '../engine/engine.ts';
import { findSnapshots, type TableSnapshot } from '../engine/snapshot-directories.ts';
import { handleCall, type Handler } from '../jobs/handler.ts';

/** The server reads the rows. The agent only keeps their file. */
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

    handleCall(storeRowSamples, async ({ location, id, content }, { signal }) => {
      const bucket = await buckets.open(parseLocation(location), { signal });
      await bucket.put(samplesKey(id), Buffer.from(content, 'base64'), { signal });
      return {};
    }),

    handleCall(readRowSamples, async ({ location, id, recorded }, { signal }) => {
      const bucket = await buckets.open(parseLocation(location), { signal });
      try {
        const bytes = await readObject(bucket, samplesKey(id), { signal });
        return sameChecksum(extendChecksum(EMPTY_CHECKSUM, bytes), recorded)
          ? { content: bytes.toString('base64') }
          : { problem: `${bucket.name}/${samplesKey(id)} is damaged` };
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
