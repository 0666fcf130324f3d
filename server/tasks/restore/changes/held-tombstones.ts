import { invalid } from '../../../../common/errors.ts';
import { formatTable, quoteTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';
import { formatMap } from '../../../schema/cql/options.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import { readTableSettings, type TableSettings } from '../../../schema/live/table-settings.ts';

/** The option that decides when a table's tombstones go, as the table had it. */
export type TombstoneRule = { tombstoneGc: Record<string, string> } | { gcGraceSeconds: number };
export type HeldTombstones = TableName &
  TombstoneRule & {
    /** Sets the options of its CDC log, where altering the table resets them. */
    alterLog?: string;
  };

const TWENTY_YEARS_IN_SECONDS = 630_720_000;
// A table keeps the mode when its keyspace is lowered to one replica, but cannot be given it again.
const NO_REPAIR_MODE = /mode = repair not supported/;

export const heldTombstones: ChangeKind<HeldTombstones> = {
  name: 'restore_held_tombstones',
  describe: (held) =>
    `tombstone collection of ${formatTable(held)} is off until it is repaired; it had ${optionOf(held)}`,
  // Until a repair, a deletion may be on one replica only, and collecting it would bring the row back.
  outlivesRun: () => true,
  undoStatements: (held) =>
    [alterStatement(held, held), held.alterLog ?? []].flat().map((cql) => `${cql};`),
  async undo(held, cluster) {
    await putBack(held, cluster);
    if (held.alterLog === undefined) return;
    await changeSchema(cluster, held.alterLog).catch((error: unknown) => {
      // The log may be gone.
      if (!(error instanceof CqlRefusal)) throw error;
    });
  },
};

async function putBack(held: HeldTombstones, cluster: ClusterConnection): Promise<void> {
  try {
    await changeSchema(cluster, alterStatement(held, held));
  } catch (error) {
    if (!(error instanceof CqlRefusal)) throw error;
    if ('tombstoneGc' in held && modeOf(held) === 'repair' && NO_REPAIR_MODE.test(error.message)) {
      return putBack({ ...held, tombstoneGc: { ...held.tombstoneGc, mode: 'timeout' } }, cluster);
    }
    // Somebody may have dropped the table, or put its setting back in their own way.
    const settings = (await readTableSettings(cluster)).get(formatTable(held));
    if (!settings || !isHolding(ruleOf(settings, 'tombstoneGc' in held))) return;
    // A retry would be refused alike, and keep a rollback waiting for over an hour.
    throw invalid(
      `${error.message}; remove the cause, or set the option by CQL, then use "sctool start"`,
      error,
    );
  }
}

export function ruleOf(settings: TableSettings, hasTombstoneGc: boolean): TombstoneRule {
  return hasTombstoneGc
    ? { tombstoneGc: settings.tombstoneGc ?? { mode: 'timeout' } }
    : { gcGraceSeconds: settings.gcGraceSeconds };
}

/** The same rule with collection turned off. */
export function holding(rule: TombstoneRule): TombstoneRule {
  return 'tombstoneGc' in rule
    ? { tombstoneGc: { ...rule.tombstoneGc, mode: 'disabled' } }
    : { gcGraceSeconds: TWENTY_YEARS_IN_SECONDS };
}

export function isHolding(rule: TombstoneRule): boolean {
  return optionOf(rule) === optionOf(holding(rule));
}

export function modeOf(rule: TombstoneRule): string {
  return ('tombstoneGc' in rule ? rule.tombstoneGc.mode : undefined) ?? 'timeout';
}

export function alterStatement(table: TableName, rule: TombstoneRule): string {
  return `ALTER TABLE ${quoteTable(table)} WITH ${optionOf(rule)}`;
}

export function optionOf(rule: TombstoneRule): string {
  if ('gcGraceSeconds' in rule) return `gc_grace_seconds = ${rule.gcGraceSeconds}`;
  return `tombstone_gc = ${formatMap(rule.tombstoneGc)}`;
}
