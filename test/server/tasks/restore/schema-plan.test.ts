import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ownTablesOf } from '../../../../agent/engine/scylla/own-tables.ts';
import { parseRelease } from '../../../../agent/engine/scylla/release.ts';
import { TableSelection } from '../../../../common/tables/table-selection.ts';
import { OwnTables } from '../../../../server/cluster/own-tables.ts';
import { compareTables } from '../../../../server/schema/compare-tables.ts';
import { derivedName, Renaming } from '../../../../server/schema/renaming.ts';
import { describeObject, Schema } from '../../../../server/schema/schema.ts';
import { planSchema } from '../../../../server/tasks/restore/plan/schema/plan-schema.ts';

const ID = 'ID = 70fe51b0-6ee3-1d31-bb53-18fe7a5f4ee7';
const keyspace = (name: string, dcs = "'east': '3'") =>
  `CREATE KEYSPACE ${name} WITH replication = {'class': 'NetworkTopologyStrategy', ${dcs}} AND durable_writes = true;`;
const SHOP = [
  keyspace('shop'),
  'CREATE TYPE shop.point (x int, y int);',
  'CREATE TYPE shop.address (street text, at frozen<point>);',
  'CREATE TYPE shop.unused (a int);',
  'CREATE FUNCTION shop.f(a frozen<point>) CALLED ON NULL INPUT RETURNS int LANGUAGE lua AS $$ return shop.x; $$;',
  `CREATE TABLE shop.orders (id int, address frozen<address>, old text, PRIMARY KEY (id)) WITH ${ID} AND comment = 'shop.orders; ${ID}';
   ALTER TABLE shop.orders DROP old USING TIMESTAMP 17;`,
  "ALTER TABLE shop.orders_scylla_cdc_log WITH comment = 'log';",
  'CREATE INDEX orders_address_idx ON shop.orders(address);',
  `CREATE MATERIALIZED VIEW shop.by_address AS SELECT * FROM shop.orders WHERE id IS NOT null AND address IS NOT null PRIMARY KEY (address, id) WITH ${ID};`,
  'CREATE TABLE shop.carts (id int PRIMARY KEY);',
  'CREATE TABLE shop."carts$paxos" (id int PRIMARY KEY);',
];

function plan({
  saved = SHOP,
  live = [] as string[],
  select = [] as string[],
  rename = {},
  map = {},
  racks = { east: ['a', 'b', 'c'] } as object,
}) {
  const result = planSchema({
    ownTables: new OwnTables([ownTablesOf(parseRelease('2025.3.1'))]),
    saved: Schema.parse(saved),
    live: Schema.parse(live),
    selection: new TableSelection(select),
    renaming: new Renaming(rename),
    dcMapping: new Map(Object.entries(map)),
    racks: new Map(Object.entries(racks)),
  });
  const cql = result.objects.flatMap(({ statements }) =>
    statements.map((s) => s.cql.replace(/\s+/g, ' ')),
  );
  return { ...result, cql, names: result.objects.map(describeObject) };
}

describe('selecting', () => {
  it('replays everything but roles, transaction state and what the database makes itself', () => {
    const saved = [
      ...SHOP,
      keyspace('audit'),
      'CREATE TABLE audit.audit_log (id int PRIMARY KEY);',
      keyspace('alternator_t'),
      'CREATE TABLE alternator_t.t (id int PRIMARY KEY);',
      'CREATE ROLE r;',
    ];
    const expected = SHOP.slice(0, -1).join(' ').replace(/\s+/g, ' ');
    expect(`${plan({ saved }).cql.join('; ')};`).toBe(expected);
  });

  it('brings only the types that a single table needs, into a keyspace that exists', () => {
    const { names, warnings } = plan({ select: ['shop.orders'], live: SHOP.slice(0, 2) });
    expect(names).toEqual([
      'type shop.address',
      'table shop.orders',
      'index shop.orders_address_idx',
      'view shop.by_address',
    ]);
    expect(warnings).toEqual(['keyspace shop exists already and keeps its replication']);
  });

  it.each([
    ['CREATE TABLE shop.orders (id int PRIMARY KEY);', 'table shop.orders'],
    ['CREATE TABLE shop.by_address (id int PRIMARY KEY);', 'table shop.by_address'],
    ['CREATE TYPE shop.point (x bigint);', 'type shop.point'],
    ['CREATE INDEX orders_address_idx ON shop.other(a);', 'index shop.orders_address_idx'],
  ])('refuses when the cluster has %s', (object, name) => {
    expect(() => plan({ live: [keyspace('shop'), object] })).toThrow(`${name} exists already`);
  });

  it('applies the statements that undo an unfinished restore, once', () => {
    const undo = [
      'CREATE INDEX IF NOT EXISTS orders_address_idx ON shop.orders(address);',
      'ALTER TABLE "shop"."carts" WITH gc_grace_seconds = 5;',
    ];
    const { cql } = plan({ saved: [...SHOP, ...undo] });
    expect(cql.filter((text) => text.includes('orders_address_idx'))).toHaveLength(1);
    expect(cql.at(-1)).toContain('gc_grace_seconds = 5');
  });
});

describe('mapping datacenters', () => {
  const replication = (dcs: string, options: object) =>
    plan({ saved: [keyspace('k', dcs)], ...options });

  it('refuses a datacenter that the cluster lacks, and names the flag', () => {
    expect(() => plan({ racks: { 'east-1': ['a'] } })).toThrow(
      /datacenter east.*only east-1.*--dc-mapping east=/,
    );
  });

  it('swaps names, and drops those that are not mapped', () => {
    const { cql } = replication("'a': '1', 'b': '2', 'c': '3'", {
      map: { a: 'b', b: 'a' },
      racks: { a: ['r', 'r'], b: ['r'] },
    });
    expect(cql).toEqual([keyspace('k', "'b': '1', 'a': '2'").slice(0, -1)]);
  });

  it('refuses a keyspace that would have no replicas', () => {
    expect(() => replication("'west': '3'", { map: { a: 'east' } })).toThrow("--keyspace '*,!k'");
  });

  it('keeps a list of racks that exist, and otherwise only its length', () => {
    expect(replication("'east': ['a', 'b']", {}).cql[0]).toContain("'east': ['a', 'b']");
    expect(replication("'east': ['a', 'z']", {}).cql[0]).toContain("'east': '2'");
  });

  it('warns of more replicas than nodes', () => {
    expect(replication("'east': '5'", {}).warnings).toEqual([
      'keyspace k keeps 5 replicas in east, which has 3 node(s)',
    ]);
  });

  it('refuses that for tablets, unless the keyspace has been created already', () => {
    const saved = (tablets: string) => [
      keyspace('k', "'east': '5'").replace(';', ` AND tablets = {${tablets}};`),
    ];
    for (const tablets of ["'enabled': true", "'initial': 8"]) {
      expect(() => plan({ saved: saved(tablets) })).toThrow('first create the keyspace by CQL');
      expect(plan({ saved: saved(tablets), live: [keyspace('k')] }).cql).toEqual([]);
    }
    expect(plan({ saved: saved("'enabled': false") }).cql).toHaveLength(1);
  });
});

describe('renaming', () => {
  const beside = { live: SHOP, select: ['shop.orders'], rename: { 'shop.orders': 'shop.old' } };

  it('puts a table beside its live self, with all that belongs to it under derived names', () => {
    expect(plan(beside).cql).toEqual([
      'CREATE TYPE "shop"."old_point" (x int, y int)',
      'CREATE TYPE "shop"."old_address" (street text, at frozen<"old_point">)',
      `CREATE TABLE "shop"."old" (id int, address frozen<"old_address">, old text, PRIMARY KEY (id)) WITH comment = 'shop.orders; ${ID}'`,
      'ALTER TABLE "shop"."old" DROP old USING TIMESTAMP 17',
      `ALTER TABLE "shop"."old_scylla_cdc_log" WITH comment = 'log'`,
      'CREATE INDEX "old_address_idx" ON "shop"."old"(address)',
      'CREATE MATERIALIZED VIEW "shop"."old_by_address" AS SELECT * FROM "shop"."old" WHERE id IS NOT null AND address IS NOT null PRIMARY KEY (address, id)',
    ]);
  });

  it('refuses a derived name that is taken', () => {
    const live = [...SHOP, 'CREATE TABLE shop.old_by_address (a int PRIMARY KEY);'];
    expect(() => plan({ ...beside, live })).toThrow('table shop.old_by_address exists already');
  });

  it('moves a whole keyspace, and leaves strings and function bodies alone', () => {
    const { objects, cql } = plan({ live: SHOP, rename: { shop: 'Copy' } });
    expect(new Set(objects.map((object) => object.keyspace))).toEqual(new Set(['Copy']));
    expect(objects.map(({ name }) => name)).toContain('orders_address_idx');
    expect(cql.join(' ').match(/shop\S*/g)).toEqual(['shop.x;', 'shop.orders;']);
  });

  it.each([
    [{ shop: 'a.b' }, 'keyspace=keyspace'],
    [{ 'shop.a': 'b' }, 'keyspace=keyspace'],
    [{ shop: 'a b' }, 'letters, digits'],
    [{ shop: 'shop' }, 'the same'],
    [{ 'shop.typo': 'shop.x' }, 'shop.typo is not among'],
    [{ 'shop.a': 'shop.b' }, 'both shop.a and shop.b would become shop.b'],
  ])('refuses %j', (entries, message) => {
    const tables = ['a', 'b'].map((table) => ({ keyspace: 'shop', table }));
    expect(() => new Renaming(entries).check(tables)).toThrow(message);
  });

  it('derives names that are short enough and stay apart', () => {
    const name = fc.stringMatching(/^[a-z]{1,48}$/, { size: 'max' });
    fc.assert(
      fc.property(name, name, name, (a, b, table) => {
        fc.pre(a !== b);
        expect(`${derivedName(a, 't', table)}_index`.length).toBeLessThanOrEqual(48);
        expect(derivedName(a, 't', table)).not.toBe(derivedName(b, 't', table));
      }),
      { seed: 3 },
    );
  });
});

describe('comparing a saved table with a live one', () => {
  const table = (columns: string, rest = '', key = 'k, c') =>
    `CREATE TABLE s.t (k int, c int, ${columns}, PRIMARY KEY (${key})) ${rest}`;
  const drop = (at: number) => `; ALTER TABLE s.t DROP v USING TIMESTAMP ${at}`;
  const readd = '; ALTER TABLE s.t ADD v text';
  const typed = (name: string, fields: string) =>
    `CREATE TYPE s.${name} (${fields}); ${table(`v frozen<${name}>`)}`;
  function compare(saved: string, live: string) {
    const [a, b] = [saved, live].map((cql) => {
      const schema = Schema.parse([cql]);
      return { schema, table: schema.table({ keyspace: 's', table: 't' })! };
    });
    return compareTables(a!, b!);
  }

  it.each([
    [table('v text'), table('v int'), 'column v is text in the backup and int in the cluster'],
    [table('v text'), table('v text static'), 'text static in the cluster'],
    [table('v list<int>'), table('v frozen<list<int>>'), 'frozen<list<int>> in the cluster'],
    [table('v text'), table('w text'), 'column v text is missing'],
    [
      table('v text'),
      table('v text', '', '(k, c)'),
      '((k), c) in the backup and ((k, c)) in the cluster',
    ],
    [
      table('v text'),
      table('v text', 'WITH CLUSTERING ORDER BY (c DESC)'),
      '((k), c DESC) in the cluster',
    ],
    [
      table('v text', drop(5)),
      table('w text'),
      'ADD "v" text; ALTER TABLE "s"."t" DROP "v" USING TIMESTAMP 5;',
    ],
    [table('v text', drop(5) + readd), table('v text'), 'never dropped'],
    [table('v text'), table('v text', drop(5) + readd), 'would hide its restored values'],
    [table('v text', drop(6000) + readd), table('v text', drop(5999) + readd), 'never dropped'],
    [typed('u', 'a int, b int'), typed('u', 'a int'), 'a user type with other fields'],
  ])('refuses %s for %s', (saved, live, difference) => {
    expect(compare(saved, live).fatal).toEqual([expect.stringContaining(difference)]);
  });

  it.each([
    [table('v text', drop(5) + readd), table('v text', drop(5) + readd), []],
    [table('v text', drop(5001) + readd), table('v text', drop(5000) + readd), []],
    [table('v text', drop(5000) + readd), table('v text', drop(5001) + readd), []],
    [table('v varchar'), table('v text'), []],
    [typed('u', 'a int'), typed('other', 'a int, b int'), []],
    [table('v text'), table('v text, w int'), ['column w is not in the backup']],
    [
      table('v text'),
      table('v text', drop(5)),
      ['column v has been dropped, so its values are not restored'],
    ],
  ])('accepts %s for %s', (saved, live, harmless) => {
    expect(compare(saved, live)).toEqual({ fatal: [], harmless });
  });
});
