import { Counter, Gauge, type Registry } from 'prom-client';
import { kindOf } from '../../common/errors.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { Bucket, TransferOptions } from './bucket.ts';

// ScyllaDB Manager's agent moves data with rclone, and dashboards know these series by that name.
const PREFIX = 'scylla_manager_agent_rclone_';

export interface TransferMetrics {
  countReply(labels: { host: string; method: string; code: number }): void;
  /** The same bucket, with its work counted. */
  measure(bucket: Bucket): Bucket;
}

export function createTransferMetrics(registry?: Registry): TransferMetrics {
  const registers = registry ? [registry] : [];
  const named = (
    name: string,
    help: string,
  ): { name: string; help: string; registers: Registry[] } => ({
    name: PREFIX + name,
    help,
    registers,
  });
  const replies = new Counter({
    ...named('http_status_code', 'Replies from object stores'),
    labelNames: ['host', 'method', 'code'],
  });
  const bytes = new Counter(named('bytes_transferred_total', 'Bytes uploaded and downloaded'));
  const transferred = new Counter(
    named('files_transferred_total', 'Objects uploaded and downloaded'),
  );
  const checked = new Counter(named('checked_files_total', 'Objects listed or looked up'));
  const deleted = new Counter(named('files_deleted_total', 'Objects deleted'));
  const renamed = new Counter(named('files_renamed_total', 'Objects copied to a new name'));
  const errors = new Counter(named('errors_total', 'Transfers, copies and deletions that failed'));
  const retryError = new Gauge(named('retry_error', '1 if the last of them ran out of retries'));
  const fatalError = new Gauge(named('fatal_error', '1 if the last of them failed for good'));
  new Counter(named('dirs_deleted_total', 'Always 0: directories are not objects'));

  let window = { since: Date.now(), bytes: 0 };
  new Gauge({
    ...named('speed', 'Bytes per second since the previous scrape'),
    collect() {
      const elapsed = Date.now() - window.since;
      if (elapsed < SECOND) return;
      this.set((window.bytes * SECOND) / elapsed);
      window = { since: Date.now(), bytes: 0 };
    },
  });

  function counting<Options extends TransferOptions>(options?: Options): TransferOptions {
    return {
      ...options,
      onProgress(count) {
        bytes.inc(count);
        window.bytes += count;
        options?.onProgress?.(count);
      },
    };
  }

  function succeeded(counter: Counter, count = 1): void {
    counter.inc(count);
    retryError.set(0);
    fatalError.set(0);
  }

  function failing(options?: TransferOptions): (error: unknown) => never {
    return (error) => {
      if (!options?.signal?.aborted && kindOf(error) !== 'not_found') {
        errors.inc();
        (kindOf(error) === 'unavailable' ? retryError : fatalError).set(1);
      }
      throw error;
    };
  }

  return {
    countReply: (labels) => replies.inc(labels),
    measure: (bucket) => ({
      name: bucket.name,
      locks: bucket.locks,
      async put(key, source, options) {
        const checksum = await bucket.put(key, source, counting(options)).catch(failing(options));
        succeeded(transferred);
        return checksum;
      },
      async *get(key, options) {
        try {
          yield* bucket.get(key, counting(options));
          succeeded(transferred);
        } catch (error) {
          failing(options)(error);
        }
      },
      stat(key, options) {
        checked.inc();
        return bucket.stat(key, options);
      },
      async *list(directory, options) {
        for await (const object of bucket.list(directory, options)) {
          checked.inc();
          yield object;
        }
      },
      listDirectories: (directory, options) => bucket.listDirectories(directory, options),
      copy: (from, to, options) =>
        bucket.copy(from, to, options).then(() => succeeded(renamed), failing(options)),
      delete: (keys, options) =>
        bucket.delete(keys, options).then(() => succeeded(deleted, keys.length), failing(options)),
      discardUnfinished: (directory, startedBefore, options) =>
        bucket.discardUnfinished(directory, startedBefore, options),
    }),
  };
}
