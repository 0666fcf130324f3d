import { formatStorage, type Location } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { invalid } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { defineCollection, type Store } from '../../../store/store.ts';

/** What a node's agent said of its location. */
export interface NodeKeys {
  address: string;
  location: Location;
  /** The one that encrypts first. Empty in a plain location; undefined from an agent that cannot encrypt. */
  keyIds?: string[];
  /** All the locations that it encrypts. */
  encrypts?: string[];
}

/** By cluster and location. An agent that cannot encrypt cannot tell that a location is, either. */
export const encryptedLocations = defineCollection<true>('backup_encrypted_locations');

/** A bucket is the same for a cluster that is new here, or added again. A directory need not be. */
function rememberedBy(clusterId: string, storage: string): string[] {
  return storage.startsWith('localstorage:') ? [clusterId] : [clusterId, 'any cluster'];
}

/**
 * Every agent of a location must be able to read what the others write. Gives the IDs of the keys that
 * would encrypt, if every location is encrypted.
 */
export async function checkKeys(
  store: Store,
  clusterId: string,
  nodes: readonly NodeKeys[],
): Promise<string[] | undefined> {
  for (const [storage, own] of groupBy(nodes, ({ location }) => formatStorage(location))) {
    const writers = own.filter(({ keyIds }) => keyIds?.length);
    const partitions = rememberedBy(clusterId, storage);
    const memories = await mapSettled(partitions, (partition) =>
      store.get(encryptedLocations, partition, storage),
    );
    const wasEncrypted = memories.some(Boolean);
    const tooOld = own.filter(({ keyIds }) => !keyIds).map(({ address }) => address);
    const isEncrypted = writers.length > 0 || (wasEncrypted && tooOld.length === own.length);
    if (isEncrypted && tooOld.length > 0) {
      throw invalid(
        `${summarize(tooOld)}: ${storage} is encrypted, and this release of the agent cannot encrypt; upgrade it`,
      );
    }
    for (const [keyId, [writer]] of groupBy(writers, ({ keyIds = [] }) => keyIds[0] ?? '')) {
      const lacking = own.filter(({ keyIds }) => !keyIds?.includes(keyId));
      if (lacking.length === 0) continue;
      throw invalid(
        `${summarize(lacking.map(({ address }) => address))}: the agent lacks the key ${keyId}, with which ${writer?.address} encrypts ${storage}; give every node the same "encryption" section and key file`,
      );
    }
    for (const [at, partition] of partitions.entries()) {
      if (isEncrypted && !memories[at])
        await store.put(encryptedLocations, partition, storage, true);
      if (!isEncrypted && memories[at]) await store.delete(encryptedLocations, partition, storage);
    }
  }
  const firstKeys = nodes.flatMap(({ keyIds }) => keyIds?.[0] ?? []);
  return firstKeys.length === nodes.length ? [...new Set(firstKeys)].sort() : undefined;
}

/** A slip in a location's name would otherwise give plain backups without a word. */
export function warnOfPlainLocations(nodes: readonly NodeKeys[]): string[] {
  const warnings = nodes
    .filter(({ keyIds, encrypts }) => !keyIds?.length && encrypts?.length)
    .map(
      ({ location, encrypts = [] }) =>
        `backups in ${formatStorage(location)} are NOT encrypted: the agents encrypt only ${summarize(encrypts)}`,
    );
  return [...new Set(warnings)];
}
