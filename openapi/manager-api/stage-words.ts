// Free of zod, so that sctool and the dashboard can load it.

export const BACKUP_STAGE_WORDS = {
  INIT: 'initialising',
  SNAPSHOT: 'taking snapshot',
  AWAIT_SCHEMA: 'awaiting schema agreement',
  INDEX: 'indexing files',
  MANIFEST: 'uploading manifests',
  SCHEMA: 'uploading schema',
  DEDUPLICATE: 'deduplicating the snapshot',
  UPLOAD: 'uploading data',
  MOVE_MANIFEST: 'moving manifests',
  RETENTION_LOCK: 'setting retention locks',
  MIGRATE: 'migrating legacy metadata',
  PURGE: 'retention',
};

export const RESTORE_STAGE_WORDS = {
  INIT: 'initialising',
  READ_CHECK: 'reading the backup',
  SAFETY_BACKUP: 'taking a safety backup',
  TRUNCATE: 'truncating tables',
  SCHEMA: 'restoring schema',
  DROP_VIEWS: 'dropping restored views',
  DISABLE_TGC: 'disabling restored tables tombstone_gc',
  DATA: 'restoring backed-up data',
  REPAIR: 'repairing restored tables',
  ENABLE_TGC: 'enabling restored tables tombstone_gc',
  RECREATE_VIEWS: 'recreating restored views',
  VERIFY: 'verifying sampled rows',
  ROLES: 'restoring roles',
};

/** A stage in words. One that a newer server has added is shown by its own name. */
export function describeStage(words: Readonly<Record<string, string>>, stage: string): string {
  return stage === 'DONE' ? '' : (words[stage] ?? stage.toLowerCase().replaceAll('_', ' '));
}

export const DRILL_STAGE_WORDS = {
  ...RESTORE_STAGE_WORDS,
  SCHEMA: 'creating scratch keyspaces',
  DROP: 'dropping scratch keyspaces',
};
