import type { Sink } from './sink.ts';
import { usageOfCommand } from './usage.ts';

/** As ScyllaDB Manager's agent sets it up, and with no checksums or HEAD requests besides. */
export const LEAN = [
  '--s3-chunk-size=50M',
  '--s3-upload-concurrency=2',
  '--s3-disable-checksum',
  '--ignore-checksum',
  '--s3-no-head',
  '--s3-no-check-bucket',
  '--use-server-modtime',
];

/** `:s3:bucket/path` is in the sink. */
export function rcloneCopy(
  { s3, caFile }: Pick<Sink, 's3' | 'caFile'>,
  from: string,
  to: string,
  flags: string[] = [],
) {
  const store = Object.entries(s3).map(
    ([key, value]) => `--s3-${key.replaceAll('_', '-')}=${value}`,
  );
  const settings = ['--config=/dev/null', `--ca-cert=${caFile}`, '--retries=1'];
  return usageOfCommand(['rclone', 'copy', from, to, ...store, ...settings, ...flags]);
}
