import { quoteIdentifier, quoteTable } from '../../common/tables/table-name.ts';
import { demand } from '../faults/checks.ts';
import { changesOf, linesOf } from './compare.ts';
import { readSchema, type LiveSchema, type LiveTable } from './live-schema.ts';
import { ALL, type LivedCluster } from './lived-cluster.ts';
import type { Plan } from './plan.ts';
import { RowReader } from './rows.ts';
import type { RestoreStep } from './steps.ts';
import { checkStatements, Verdict, type Saved } from './verdict.ts';

export interface Backup extends Saved {
  location: string;
  tag: string;
}

/** Clears the way for one restore, runs it, and judges what it leaves. */
export class Restore {
  readonly #keyspace: string;
  /** The tables that are restored, by their names in the backup. */
  readonly #names: string[];

  constructor(
    private readonly cluster: LivedCluster,
    private readonly plan: Plan,
    private readonly step: RestoreStep,
    private readonly backup: Backup,
  ) {
    this.#keyspace = plan.keyspace;
    this.#names = step.tables.length > 0 ? step.tables : [...backup.tables.keys()];
  }

  /** Gives the number of rows that it has compared. */
  async play() {
    const { cluster, step } = this;
    const before = await readSchema(cluster, this.#keyspace);
    const isReplaced = ({ name }: LiveTable) =>
      step.way === 'into a dropped keyspace' || (!step.as && this.#names.includes(name));
    const replaced = before.tables.filter(isReplaced);
    const checkBystanders = await this.#watch(before.tables.filter((table) => !isReplaced(table)));

    await this.#destroy(replaced);
    await this.#runTasks();

    const after = await readSchema(cluster, this.#keyspace);
    checkStatements(this.#expectedStatements(before, replaced, after), after.statements);
    await checkBystanders();
    if (step.way !== 'as another keyspace') return this.#checkRows(this.#keyspace, after);

    const copy = await readSchema(cluster, step.as!);
    const oldName = new RegExp(`"?\\b${this.#keyspace}\\b"?`, 'g');
    const moved = [...this.backup.statements].map(
      ([name, cql]) => [name, cql.replace(oldName, quoteIdentifier(step.as!))] as const,
    );
    checkStatements(new Map(moved), copy.statements);
    const rows = await this.#checkRows(step.as!, copy);
    await cluster.changeSchema(`DROP KEYSPACE ${quoteIdentifier(step.as!)}`);
    return rows;
  }

  /** Gives a check that no replica of these tables has changed. */
  async #watch(tables: LiveTable[]) {
    const reader = await RowReader.of(this.cluster, this.#keyspace);
    const read = async (table: LiveTable) =>
      (await reader.ofEachNode(table)).map((rows) => linesOf(rows, table));
    const before = await Promise.all(tables.map(read));
    return async () => {
      for (const [at, table] of tables.entries()) {
        const changes = changesOf(before[at]!, await read(table));
        demand(changes === undefined, `${table.name} was not restored, but changed: ${changes}`);
      }
    };
  }

  async #destroy(tables: LiveTable[]) {
    const { cluster } = this;
    const quoted = (table: string) => quoteTable({ keyspace: this.#keyspace, table });
    if (this.step.way === 'into a dropped keyspace') {
      return cluster.changeSchema(`DROP KEYSPACE ${quoteIdentifier(this.#keyspace)}`);
    }
    for (const { name, views } of tables) {
      if (this.step.way === 'into a dropped table') {
        const drops = views.map((view) => `DROP MATERIALIZED VIEW ${quoted(view.name)}`);
        await cluster.changeSchema(...drops, `DROP TABLE ${quoted(name)}`);
      } else await cluster.query(`TRUNCATE ${quoted(name)}`, { consistency: ALL });
    }
  }

  async #runTasks() {
    const { cluster, step, backup } = this;
    const keyspace = this.#keyspace;
    const chosen = step.tables.map((table) => `${keyspace}.${table}`);
    const source = {
      location: [backup.location],
      snapshot_tag: backup.tag,
      keyspace: chosen.length > 0 ? chosen : [keyspace],
    };
    const restore = (more: object) =>
      cluster.runTask('restore', {
        ...source,
        batch_size: step.batchSize,
        strategy: step.strategy,
        ...more,
      });
    const both = { restore_schema: true, restore_tables: true };
    switch (step.way) {
      case '1-1': {
        const nodes_mapping = cluster.deployment.nodes.map(({ dc, hostId }) => {
          const node = { dc, rack: 'rack1', host_id: hostId };
          return { source: node, target: node };
        });
        const source_cluster_id = cluster.deployment.id;
        const mapping = step.strategy === 'auto' ? {} : { nodes_mapping };
        return cluster.runTask('1_1_restore', { ...source, source_cluster_id, ...mapping });
      }
      case 'after a truncation':
        return restore({ restore_tables: true });
      case 'as another keyspace':
        return restore({ ...both, rename: { [keyspace]: step.as } });
      case 'as another table':
        return restore({ ...both, rename: { [chosen[0]!]: `${keyspace}.${step.as}` } });
      default:
        if (!step.inTwoTasks) return restore(both);
        await restore({ restore_schema: true });
        return restore({ restore_tables: true });
    }
  }

  #expectedStatements(before: LiveSchema, replaced: LiveTable[], after: LiveSchema) {
    const { way } = this.step;
    if (way === 'into a dropped keyspace') return this.backup.statements;
    // The product chooses the names of what belongs to a copy.
    if (way === 'as another table') return new Map([...after.statements, ...before.statements]);
    const expected = new Map(before.statements);
    if (way === 'into a dropped table') {
      for (const name of replaced.flatMap(partsOf)) expected.delete(name);
      for (const name of partsOf(this.backup.tables.get(this.#names[0]!)!.table)) {
        expected.set(name, this.backup.statements.get(name)!);
      }
    }
    return expected;
  }

  async #checkRows(keyspace: string, { tables }: LiveSchema) {
    const { way, as } = this.step;
    const verdict = new Verdict(await RowReader.of(this.cluster, keyspace), this.plan.replicas);
    for (const name of this.#names) {
      const saved = this.backup.tables.get(name)!;
      const target = way === 'as another table' ? as : name;
      const table = tables.find((found) => found.name === target);
      if (!table) throw new Error(`the table ${target} was not created`);
      if (as) {
        const [wanted, found] = [outlineOf(saved.table), outlineOf(table)];
        demand(wanted === found, `${target} should have ${wanted}, but has ${found}`);
      }
      // A 1-1 restore streams or repairs only the tables that have a view or an index.
      const asTheyWere = way === '1-1' && partsOf(table).length === 1;
      await verdict.checkTable(table, saved, { asTheyWere });
    }
    return verdict.rows;
  }
}

function partsOf({ name, views, indexes }: LiveTable) {
  return [name, ...[...views, ...indexes].map((part) => part.name)];
}

function outlineOf({ columns, views, indexes }: LiveTable) {
  const targets = indexes.map(({ target }) => target).sort();
  const names = columns.map(({ name, kind }) => `${name} (${kind})`);
  return `${views.length} views, indexes on [${targets.join()}] and the columns ${names.join()}`;
}
