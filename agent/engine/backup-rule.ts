import type { Manifest } from '../../common/backup-format/manifest.ts';
import { cassandraSSTables } from './cassandra/sstable-rule.ts';
import { scyllaSSTables } from './scylla/sstable-rule.ts';
import type { SSTableRule } from './sstable-rule.ts';

/** The rule of the database that was backed up, for work that loads into none. */
export function ruleOfBackup({ drydock }: Pick<Manifest, 'drydock'>): SSTableRule {
  return drydock?.engine.startsWith('Cassandra') ? cassandraSSTables : scyllaSSTables;
}
