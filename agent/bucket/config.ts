import { z } from 'zod';
import { GiB, KiB, MiB } from '../../common/byte-size.ts';
import {
  durationValue,
  parsedBy,
  textValue,
  withoutEffect,
} from '../../common/config/config-values.ts';
import { invalid } from '../../common/errors.ts';
import { MINUTE } from '../../common/time/duration.ts';

// ScyllaDB Manager reads provider values as text: `2` and `"2"` are equal, and empty means unset.
function setting<Output>(parse: (text: string) => Output): z.ZodType<Output | undefined> {
  return textValue
    .nullish()
    .transform(parsedBy((value) => (value == null || value === '' ? undefined : parse(value))));
}

function withDefault<Output>(
  schema: z.ZodType<Output | undefined>,
  fallback: Output,
): z.ZodType<Output> {
  return schema.transform((value) => value ?? fallback);
}

const text = setting((value) => value);

const flag = setting((value) => {
  if (!/^(true|false|1|0)$/i.test(value)) throw invalid(`expected true or false, got "${value}"`);
  return /^(true|1)$/i.test(value);
});

const count = setting((value) => {
  if (!/^[1-9]\d*$/.test(value)) throw invalid(`expected a whole number above 0, got "${value}"`);
  return Number(value);
});

const SIZE_UNITS: Readonly<Record<string, number>> = { b: 1, k: KiB, m: MiB, g: GiB };

/** `50M`, `1.5GiB`; a bare number is KiB, as in rclone. */
const size = setting((value) => {
  const [, amount, unit = 'k'] = /^(\d+(?:\.\d+)?)(?:([bkmg])(?:ib?)?)?$/i.exec(value) ?? [];
  const bytes = Math.round(Number(amount) * (SIZE_UNITS[unit.toLowerCase()] ?? NaN));
  if (!(bytes > 0)) throw invalid(`expected a size such as 16M, got "${value}"`);
  return bytes;
});

function oneOf<const Value extends string>(...values: Value[]): z.ZodType<Value | undefined> {
  return setting((value) => {
    const known = values.find((candidate) => candidate === value);
    if (known === undefined) throw invalid(`expected one of ${values.join(', ')}, got "${value}"`);
    return known;
  });
}

function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  // zod reports an absent key unless its schema has a default, whatever the schema makes of it.
  const absent = Object.fromEntries(Object.keys(shape).map((key) => [key, undefined]));
  return z
    .record(z.string(), z.unknown())
    .nullish()
    .transform((given): unknown => ({ ...absent, ...given }))
    .pipe(z.strictObject(shape))
    .prefault({});
}

const cloudKeys = {
  endpoint: text,
  chunk_size: withDefault(size, 8 * MiB),
  list_chunk: count,
  ...withoutEffect('encoding memory_pool_flush_time memory_pool_use_mmap'),
};

const s3 = section({
  ...cloudKeys,
  provider: withDefault(
    oneOf(
      'AWS',
      'Minio',
      'Alibaba',
      'Ceph',
      'DigitalOcean',
      'IBMCOS',
      'Wasabi',
      'Dreamhost',
      'Netease',
      'Other',
    ),
    'AWS',
  ),
  region: text,
  access_key_id: text,
  secret_access_key: text,
  session_token: text,
  env_auth: withDefault(flag, true),
  profile: text,
  shared_credentials_file: text,
  force_path_style: flag,
  use_accelerate_endpoint: flag,
  v2_auth: flag.refine((wanted) => !wanted, 'only version 4 signatures are supported'),
  requester_pays: flag,
  acl: text,
  storage_class: text,
  server_side_encryption: text,
  sse_kms_key_id: text,
  sse_customer_algorithm: text,
  sse_customer_key: text,
  sse_customer_key_md5: text,
  upload_concurrency: withDefault(count, 2),
  max_upload_parts: withDefault(count, 10_000),
  copy_cutoff: withDefault(size, GiB),
  disable_checksum: withDefault(flag, true),
  ...withoutEffect(`bucket_acl location_constraint upload_cutoff leave_parts_on_error
    no_check_bucket no_head disable_http2`),
});

const gcs = section({
  ...cloudKeys,
  service_account_file: text,
  service_account_credentials: text,
  client_id: text,
  client_secret: text,
  token: text,
  anonymous: flag,
  storage_class: text,
  object_acl: text,
  bucket_policy_only: withDefault(flag, true),
  ...withoutEffect('auth_url token_url project_number bucket_acl location allow_create_bucket'),
});

const azure = section({
  ...cloudKeys,
  account: text,
  key: text,
  sas_url: text,
  service_principal_file: text,
  use_msi: flag,
  msi_object_id: text,
  msi_client_id: text,
  msi_mi_res_id: text,
  use_emulator: flag,
  access_tier: text,
  ...withoutEffect('disable_checksum upload_cutoff archive_tier_delete'),
});

const rclone = section({
  transfers: withDefault(count, 2),
  low_level_retries: withDefault(count, 20),
  timeout: durationValue.nullish().transform((ms) => ms ?? 5 * MINUTE),
  connect_timeout: durationValue.nullish().transform((ms) => ms ?? MINUTE),
  insecure_skip_verify: flag,
  ca_cert: text,
  client_cert: text,
  client_key: text,
  user_agent: text,
  ...withoutEffect(`ask_password auto_confirm backup_dir bind_addr buffer_size bw_limit
    bw_limit_file check_first check_sum checkers compare_dest copy_dest cutoff_mode data_rate_unit
    delete_mode disable_features download_headers dry_run dump error_on_no_transfer
    expect_continue_timeout headers ignore_case_sync ignore_checksum ignore_errors ignore_existing
    ignore_size ignore_times immutable interactive log_level log_systemd_support max_backlog
    max_delete max_depth max_duration max_stats_groups max_transfer modify_window
    multi_thread_cutoff multi_thread_set multi_thread_streams no_check_dest no_console no_gzip
    no_traverse no_unicode_normalization no_update_mod_time order_by password_command progress
    progress_terminal_title refresh_times size_only stats_file_name_length stats_log_level
    stats_one_line stats_one_line_date stats_one_line_date_format streaming_upload_cutoff suffix
    suffix_keep_extension tps_limit tps_limit_burst track_renames track_renames_strategy
    traffic_class update_older upload_headers use_json_log use_list_r use_mmap use_server_mod_time`),
});

/** The sections of the agent's config file that describe storage. Each may be absent. */
export const bucketConfigKeys = { s3, gcs, azure, localstorage: section({ path: text }), rclone };

export type BucketConfig = z.output<z.ZodObject<typeof bucketConfigKeys>>;
