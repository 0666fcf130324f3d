import { quoteIdentifier, quoteString } from '../../common/tables/table-name.ts';
import { drawValue, fieldsOf, type CqlType } from './cql-types.ts';
import type { Draws } from './draws.ts';
import {
  keyOf,
  nameIn,
  namesOf,
  TAG,
  TAGS,
  type Column,
  type Keyspace,
  type KeyColumn,
  type Table,
} from './schema.ts';

/** Cells that expire soon get this. The others outlive any history. */
export const SHORT_TTL = 'USING TTL 1 ';

// Longer than the nodes' `column_index_size`, so that partitions get an index of their rows.
const LONG_TEXT = quoteString('long '.repeat(300));

/** Draws statements that change one table's rows. */
export class Writes {
  readonly #name: string;

  constructor(
    private readonly draws: Draws,
    private readonly keyspace: Keyspace,
    private readonly table: Table,
  ) {
    this.#name = nameIn(keyspace, table.name);
  }

  /** Makes a row. */
  insert() {
    const { draws, table } = this;
    if (table.shape === 'counters') return this.#increment(this.#terms(keyOf(table)));
    const columns = draws.oneIn(3) ? draws.some(table.columns) : table.columns;
    const names = namesOf([...keyOf(table), ...columns]);
    const values = [
      ...keyOf(table).map((key) => draws.pick(key.values)),
      ...columns.map((column) => this.#valueOf(column)),
    ];
    return `INSERT INTO ${this.#name} (${names.join(', ')}) VALUES (${values.join(', ')}) ${this.#using()}`;
  }

  write() {
    const { draws, table } = this;
    if (table.shape === 'counters' || draws.oneIn(2)) return this.insert();
    const column = draws.pick(table.columns);
    return `UPDATE ${this.#name} ${this.#using()}SET ${this.#assignment(column)} ${this.#whereFor(column)}`;
  }

  /** Each kind of tombstone that the table can have. */
  deletion(): string[] {
    const { draws, table } = this;
    if (table.shape === 'counters') return this.#deleteCounter();
    const from = `FROM ${this.#name}`;
    const column = draws.pick(table.columns);
    const hasRanges = table.clusteringKey.length > 0 ? 3 : 0;
    switch (draws.weighted({ partition: 1, row: 2, range: hasRanges, cell: 2, part: 3 })) {
      case 'partition':
        return [`DELETE ${from} ${this.#where(table.partitionKey)}`];
      case 'row':
        return [`DELETE ${from} ${this.#where(keyOf(table))}`];
      case 'range': {
        const at = draws.below(table.clusteringKey.length);
        const { name, values } = table.clusteringKey[at]!;
        const prefix = this.#where([...table.partitionKey, ...table.clusteringKey.slice(0, at)]);
        const bounds = draws
          .some([draws.pick(['>', '>=']), draws.pick(['<', '<='])])
          .map((relation) => `${quoteIdentifier(name)} ${relation} ${draws.pick(values)}`);
        return [`DELETE ${from} ${prefix} AND ${bounds.join(' AND ')}`];
      }
      case 'cell':
        return [`DELETE ${quoteIdentifier(column.name)} ${from} ${this.#whereFor(column)}`];
      case 'part':
        return [`${this.#removal(column)} ${this.#whereFor(column)}`];
    }
  }

  /** Takes an element or a field out of the column, or else sets it to null. */
  #removal({ name, type }: Column) {
    const column = quoteIdentifier(name);
    const update = `UPDATE ${this.#name} SET ${column} =`;
    if (!('isFrozen' in type) || type.isFrozen) return `${update} null`;
    if (type.form === 'map') return `DELETE ${column}[${this.#value(type.key)}] FROM ${this.#name}`;
    if (type.form === 'user') {
      return `DELETE ${column}.${quoteIdentifier(this.#field(type).name)} FROM ${this.#name}`;
    }
    // To take a value out of a list, Cassandra reads it, and that would mend a replica.
    return type.form === 'set' ? `${update} ${column} - ${this.#value(type)}` : `${update} []`;
  }

  #assignment(column: Column) {
    const { type } = column;
    const name = quoteIdentifier(column.name);
    if (!('isFrozen' in type) || type.isFrozen) return `${name} = ${this.#valueOf(column)}`;
    if (type.form !== 'user') return `${name} = ${name} + ${this.#value(type)}`;
    const field = this.#field(type);
    return `${name}.${quoteIdentifier(field.name)} = ${this.#value(field.type)}`;
  }

  #increment(terms: string[]) {
    const names = namesOf(this.table.columns);
    const sums = names.map((name) => `${name} = ${name} + ${this.#value({ form: 'counter' })}`);
    const { columns, partitionKey } = this.table;
    // Cassandra takes no clustering key where only static columns are set.
    const kept = columns.every(({ isStatic }) => isStatic)
      ? terms.slice(0, partitionKey.length)
      : terms;
    return `UPDATE ${this.#name} SET ${sums.join(', ')} WHERE ${kept.join(' AND ')}`;
  }

  /** A counter that is incremented after its deletion is undefined, so this one is not used again. */
  #deleteCounter() {
    const [id, ...others] = keyOf(this.table);
    const terms = this.#terms([{ ...id!, values: [`-${this.draws.serial()}`] }, ...others]);
    return [this.#increment(terms), `DELETE FROM ${this.#name} WHERE ${terms.join(' AND ')}`];
  }

  #using() {
    const { draws } = this;
    return {
      plain: '',
      lasting: `USING TTL ${86_400 + draws.below(86_400)} `,
      expiring: SHORT_TTL,
      // It loses to every other write and deletion.
      old: `USING TIMESTAMP ${draws.serial()} `,
    }[draws.weighted({ plain: 12, lasting: 5, expiring: 1, old: 2 })];
  }

  #where(key: KeyColumn[]) {
    return `WHERE ${this.#terms(key).join(' AND ')}`;
  }

  #terms(key: KeyColumn[]) {
    return key.map(({ name, values }) => `${quoteIdentifier(name)} = ${this.draws.pick(values)}`);
  }

  #whereFor({ isStatic }: Column) {
    return this.#where(isStatic ? this.table.partitionKey : keyOf(this.table));
  }

  #valueOf({ name, type }: Column) {
    if (name === TAG) return quoteString(this.draws.pick(TAGS));
    const isText = type.form === 'native' && ['text', 'ascii', 'varchar'].includes(type.name);
    return isText && this.draws.oneIn(4) ? LONG_TEXT : this.#value(type);
  }

  #value(type: CqlType) {
    return drawValue(this.draws, this.keyspace.types, type);
  }

  #field({ name }: { name: string }) {
    return this.draws.pick(fieldsOf(this.keyspace.types, name));
  }
}
