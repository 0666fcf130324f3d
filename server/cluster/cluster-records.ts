import { failed } from '../../common/errors.ts';
import type { ServerKey } from '../store/server-key.ts';
import { defineCollection, type Store } from '../store/store.ts';
import { OPERATOR_HASH_LABEL, type ClusterSettings } from './cluster-settings.ts';

type Secrets = Pick<ClusterSettings, 'authToken' | 'secrets'>;
type Sealed = Omit<ClusterSettings, keyof Secrets> & { sealed: string };

/** Early state files hold plain settings. */
const clusters = defineCollection<Sealed | ClusterSettings>('clusters');
const ALL = 'all';

export async function hasClusters(store: Store): Promise<boolean> {
  return (await store.list(clusters, ALL, { limit: 1 })).length > 0;
}

/** Clusters in the store, with their secrets sealed under the key file. */
export class ClusterRecords {
  readonly #store: Store;
  readonly #key: ServerKey;

  constructor(store: Store, key: ServerKey) {
    this.#store = store;
    this.#key = key;
  }

  async list(): Promise<ClusterSettings[]> {
    return (await this.#store.list(clusters, ALL)).map(({ value }) => this.#open(value));
  }

  async get(id: string): Promise<ClusterSettings | undefined> {
    const record = await this.#store.get(clusters, ALL, id);
    return record && this.#open(record);
  }

  async put(cluster: ClusterSettings): Promise<void> {
    const { authToken, secrets, ...plain } = this.requireReadable(cluster);
    const sealed = this.#key.seal(contextOf(plain), { authToken, secrets });
    await this.#store.put(clusters, ALL, plain.id, { ...plain, sealed });
  }

  delete(id: string): Promise<void> {
    return this.#store.delete(clusters, ALL, id);
  }

  /** Seals plain records, and returns a complaint for each cluster that this key does not open. */
  async sealAll(): Promise<string[]> {
    const complaints: string[] = [];
    for (const { value } of await this.#store.list(clusters, ALL)) {
      if (!('sealed' in value)) await this.put(value);
      else if (this.#open(value).secretsUnreadable) complaints.push(this.#complaint(value));
    }
    return complaints;
  }

  requireReadable(cluster: ClusterSettings): ClusterSettings {
    if (cluster.secretsUnreadable) throw failed(this.#complaint(cluster));
    return cluster;
  }

  #open(record: Sealed | ClusterSettings): ClusterSettings {
    if (!('sealed' in record)) return record;
    const { sealed, ...plain } = record;
    const secrets = this.#key.open(contextOf(plain), sealed) as Secrets | undefined;
    if (secrets) return { ...plain, ...secrets };
    // Without its hash, the Operator takes the cluster for outdated and sends the token again.
    const labels = plain.labels && { ...plain.labels };
    delete labels?.[OPERATOR_HASH_LABEL];
    return { ...plain, labels, authToken: '', secrets: {}, secretsUnreadable: true };
  }

  #complaint({ id, name }: Pick<ClusterSettings, 'id' | 'name'>): string {
    return `the secrets of cluster ${name || id} do not open with the key in ${this.#key.path}; put the earlier key file back and restart, or give --auth-token and any credentials to "sctool cluster update" again`;
  }
}

function contextOf({ id }: { id: string }): string {
  return `secrets of cluster ${id}`;
}
