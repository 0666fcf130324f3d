import { mapSettled } from '../../../../common/concurrency.ts';
import { inContext, notFound } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { awaitSchemaOn, changeSchema } from '../../../schema/live/change-schema.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import { readTableSettings, type TableSettings } from '../../../schema/live/table-settings.ts';
import { isAboutLog, type SchemaObject } from '../../../schema/schema.ts';
import {
  alterStatement,
  heldTombstones,
  holding,
  isHolding,
  modeOf,
  ruleOf,
} from '../changes/held-tombstones.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';

/** Files arrive in any order, so a deletion must not be collected before the row that it hides. */
export async function holdTombstones(
  run: Run,
  { capabilities, nodes }: RestorePlan,
): Promise<void> {
  const { cluster, changes, ledger, signal } = run;
  const settings = await readTableSettings(cluster);
  const resetsLogs = nodes.some(({ description }) => description.limitations?.cdcLogOptions);
  const schema = resetsLogs ? await readLiveSchema(cluster) : undefined;
  for (const table of ledger.preparedTables) {
    signal.throwIfAborted();
    const subject = formatTable(table);
    const rule = ruleOf(settingsOf(settings, table), capabilities.tombstoneGc);
    // A rule that is not our own doing is newer than any record of it.
    if (!isHolding(rule)) await changes.keep(heldTombstones, subject);
    await changes.make(heldTombstones, subject, {
      read: () =>
        Promise.resolve({ ...table, ...rule, alterLog: logOptionsOf(schema?.table(table)) }),
      async apply() {
        if (isHolding(rule)) return;
        await changeSchema(cluster, alterStatement(table, holding(rule))).catch(
          (error: unknown) => {
            throw inContext(`cannot turn off tombstone collection of ${subject}`, error);
          },
        );
      },
    });
  }
  await awaitSchemaOn(nodes, signal);
}

function logOptionsOf(table: SchemaObject | undefined): string | undefined {
  return table?.statements.find((statement) => isAboutLog(table, statement))?.cql;
}

export async function releaseTombstones(run: Run): Promise<void> {
  const { changes, cluster, context, ledger, signal } = run;
  await mapSettled(
    ledger.preparedTables,
    async (table) => {
      signal.throwIfAborted();
      await changes.undo(heldTombstones, formatTable(table));
    },
    1,
  );
  const inRepairMode = ledger.state.tables.filter(({ tombstoneGc }) => tombstoneGc === 'repair');
  if (inRepairMode.length === 0) return;
  const settings = await readTableSettings(cluster);
  for (const name of inRepairMode.map(({ target }) => formatTable(target))) {
    const now = settings.get(name);
    if (now && modeOf(ruleOf(now, true)) === 'timeout')
      context.notice(`table ${name} now has the tombstone_gc mode timeout; it had repair`);
  }
}

export function settingsOf(
  settings: ReadonlyMap<string, TableSettings>,
  table: TableName,
): TableSettings {
  const found = settings.get(formatTable(table));
  if (!found) throw notFound(`table ${formatTable(table)} has been dropped during the restore`);
  return found;
}
