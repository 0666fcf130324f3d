import { formatBytes } from '../../common/byte-size.ts';
import type { BackupTarget } from '../../openapi/manager-api/backup.ts';
import { formatRateLimits, formatTables } from '../format/figures.ts';
import { lines, paragraph } from '../format/lines.ts';
import { describeKeeping, foldPoints } from './kept-points.ts';
import { describeRetentionLock } from './retention.ts';

export function renderBackupTarget(target: BackupTarget, showTables: boolean): string {
  const keyspaces = target.units?.map(
    (unit) =>
      `${unit.keyspace} ${unit.all_tables ? 'all ' : ''}${formatTables(unit.tables, showTables)}`,
  );
  return lines(
    paragraph('Data Centers:', target.dc),
    paragraph('Keyspaces:', keyspaces),
    [`Disk size: ~${formatBytes(target.Size)}`, ''],
    paragraph('Locations:', target.location),
    target.encryption_keys && `Encrypted with key: ${target.encryption_keys.join(', ')}`,
    !!target.reencrypt && 'Re-encrypt: true',
    !!target.skip_schema && 'Skip Schema: true',
    !!target.save_passwords && 'Save Passwords: true',
    !!target.purge_only && 'Purge only: true',
    ['', `Backup Method: ${target.method}`, ''],
    paragraph('Bandwidth Limits:', formatRateLimits(target.rate_limit)),
    paragraph('Snapshot Parallel Limits:', parallelLimits(target.snapshot_parallel)),
    paragraph('Upload Parallel Limits:', parallelLimits(target.upload_parallel)),
    target.transfers === -1
      ? 'Transfers: defined in scylla-manager-agent.yaml config'
      : `Transfers:\t${target.transfers}`,
    '',
    paragraph('Retention Policy:', [
      ...describeRetention(target),
      ...describeRetentionLock(target),
    ]),
    describeTiers(target).length > 0 && paragraph('The next run would keep:', describeKept(target)),
    paragraph('The next run would purge:', target.expired_snapshots),
  );
}

function parallelLimits(limits: readonly string[] | undefined): readonly string[] {
  return limits?.length ? limits : ['All hosts in parallel'];
}

function describeRetention(target: BackupTarget): string[] {
  const { retention, retention_days } = target;
  const rules = [
    ...(retention ? [`Retain last ${retention} backups`] : []),
    ...(retention_days ? [`Retain backups not older than ${retention_days} days`] : []),
    ...describeTiers(target),
  ];
  return rules.length > 0 ? rules : ['Retain all backups'];
}

function describeTiers(target: BackupTarget): string[] {
  const { keep_hourly: hours, keep_daily: days, keep_weekly: weeks, keep_monthly: months } = target;
  return Object.entries({ hours, days, weeks, months }).flatMap(([periods, count]) =>
    count ? `Keep the newest backup of each of the last ${count} ${periods} that have one` : [],
  );
}

function describeKept({ kept_snapshots: kept = [] }: BackupTarget): string[] {
  return foldPoints(
    kept.map(({ snapshot_tag, kept_for }) => ({
      text: `${snapshot_tag} ${describeKeeping(kept_for)}`,
      keptFor: kept_for,
    })),
  );
}
