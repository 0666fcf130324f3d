import {
  formatLocation,
  parseLocation,
  type Location,
} from '../../../common/backup-format/location.ts';
import { invalid, withContext } from '../../../common/errors.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import { globFilter } from '../../../common/text/glob.ts';
import { backupProperties, type BackupTarget } from '../../../openapi/manager-api/backup.ts';
import { retentionOf, type Retention } from '../../catalogue/retention.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import { parseDcLimit, type DcLimit } from '../dc-limit.ts';
import { parseInput } from '../parse-input.ts';

export interface BackupOptions {
  locations: Location[];
  dcs: string[];
  selection: TableSelection;
  retention: Retention;
  rateLimits: DcLimit[];
  snapshotParallel: DcLimit[];
  uploadParallel: DcLimit[];
  /** -1 leaves it to the agent. */
  transfers: number;
  /** Slices of the ring in which to sample a row; 0 is none. */
  samples: number;
  reencrypt: boolean;
  purgeOnly: boolean;
  skipSchema: boolean;
  /** Absent leaves it to the locations. */
  savePasswords?: boolean;
  method: BackupTarget['method'];
  lockMode: BackupTarget['retention_lock_mode'];
  overrideLock: boolean;
  continues: boolean;
}

const DEFAULT_RATE_LIMIT = '100';

export function parseBackupOptions(raw: RawProperties): BackupOptions {
  const given = parseInput(backupProperties, raw);
  if (given.location.length === 0) {
    throw invalid('missing location; give one with --location, such as s3:my-backups');
  }
  withContext('dc', () => globFilter(given.dc));
  const limits = (field: string, texts: string[]): DcLimit[] =>
    withContext(field, () => texts.map(parseDcLimit));

  const properties: BackupOptions = {
    locations: given.location.map(parseLocation),
    dcs: given.dc,
    selection: withContext('keyspace', () => new TableSelection(given.keyspace)),
    retention: retentionOf(given),
    rateLimits: limits(
      'rate_limit',
      given.rate_limit.length > 0 ? given.rate_limit : [DEFAULT_RATE_LIMIT],
    ),
    snapshotParallel: limits('snapshot_parallel', given.snapshot_parallel),
    uploadParallel: limits('upload_parallel', given.upload_parallel),
    transfers: given.transfers,
    samples: given.samples,
    reencrypt: given.reencrypt,
    purgeOnly: given.purge_only,
    skipSchema: given.skip_schema,
    savePasswords: given.save_passwords,
    method: given.method ?? 'rclone',
    lockMode: given.retention_lock_mode ?? 'disabled',
    overrideLock: given.override_retention_lock,
    continues: given.continue,
  };
  checkLock(properties);
  return properties;
}

function checkLock({ lockMode, overrideLock, retention, locations }: BackupOptions): void {
  const locksUntilDate = lockMode === 'locked' || lockMode === 'unlocked';
  if (overrideLock && !locksUntilDate) {
    throw invalid('--override-retention-lock needs --retention-lock-mode locked or unlocked');
  }
  if (locksUntilDate && retention.tiers) {
    throw invalid(
      `--retention-lock-mode ${lockMode} locks files for --retention-days alone, so it cannot protect what --keep-hourly, --keep-daily, --keep-weekly or --keep-monthly keep; use a task for each`,
    );
  }
  if (locksUntilDate && (retention.days === 0 || retention.count > 0)) {
    throw invalid(
      `--retention-lock-mode ${lockMode} locks files until a date, so it needs --retention-days, and no --retention`,
    );
  }
  const lockless = locations.find(({ provider }) => provider !== 's3' && provider !== 'gcs');
  if (lockMode !== 'disabled' && lockless) {
    throw invalid(`--retention-lock-mode works with gcs and s3, not ${formatLocation(lockless)}`);
  }
}
