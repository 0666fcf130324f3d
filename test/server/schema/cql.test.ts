import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { quoteIdentifier, quoteString } from '../../../common/tables/table-name.ts';
import { formatType, parseStatement } from '../../../server/schema/cql/statement.ts';
import { splitStatements, tokenize } from '../../../server/schema/cql/tokens.ts';

const awkward = fc
  .array(fc.constantFrom(';', "'", '"', '--', '//', '/*', '*/', '$', '\n', ' ', 'a', 'é', '\\'))
  .map((parts) => parts.join(''));
const piece = fc.oneof(
  awkward.map(quoteString),
  awkward.map(quoteIdentifier),
  awkward.map((text) => `$$${text.replaceAll('$', '')}$$`),
  awkward.map((text) => `a /* ${text.replaceAll('/', '')} */ b`),
  awkward.map((text) => `a -- ${text.replaceAll('\n', '')}\n b`),
  fc.constantFrom('CREATE', '(', ')', '-1', '0.01', '='),
);
const statement = fc.array(piece, { minLength: 1 }).map((pieces) => pieces.join(' '));

describe('splitting statements', () => {
  it('gives back the statements that were joined, whatever their strings and comments hold', () => {
    fc.assert(
      fc.property(fc.array(statement), fc.constantFrom(';', ' ;\n', ';; /* ; */'), (all, joint) => {
        expect(splitStatements(all.join(joint))).toEqual(all);
      }),
      { seed: 1 },
    );
  });

  it('reads quoted text back as it was', () => {
    fc.assert(
      fc.property(awkward, (text) => {
        const tokens = tokenize(`${quoteString(text)} ${quoteIdentifier(text)}`);
        expect(tokens.map(({ value }) => value)).toEqual([text, text]);
      }),
      { seed: 2 },
    );
  });

  it.each(["comment = 'a;", 'AS $$ return 1;', 'a /* b;', '"a;'])(
    'refuses the unclosed %s',
    (cql) => {
      expect(() => splitStatements(cql)).toThrow(/cannot read the CQL statement.*closing/);
    },
  );
});

describe('parsing a statement', () => {
  it('reads keys, order, static and masked columns, and nested types', () => {
    const table = parseStatement(`CREATE TABLE IF NOT EXISTS "Shop".Orders (
      a int, "B" text, c timestamp, s text STATIC, m text MASKED WITH system.mask_inner(1, null),
      deep map<text, frozen<list<frozen<"Address">>>>, v vector<float, 3>,
      PRIMARY KEY ((a, "B"), c)
    ) WITH ID = 70fe51b0-6ee3-1d31-bb53-18fe7a5f4ee7 AND CLUSTERING ORDER BY (c DESC)`)!;
    expect(table).toMatchObject({
      kind: 'table',
      subject: { keyspace: 'Shop', name: 'orders' },
      partitionKey: ['a', 'B'],
      clusteringKey: ['c'],
      descending: ['c'],
    });
    expect(table.members.slice(3).map((m) => [m.name, formatType(m.type), m.isStatic])).toEqual([
      ['s', 'text', true],
      ['m', 'text', false],
      ['deep', 'map<text, frozen<list<frozen<"Address">>>>', false],
      ['v', 'vector<float, 3>', false],
    ]);
  });

  it('reads a key that is written with its column', () => {
    expect(parseStatement('CREATE TABLE k.t (id int PRIMARY KEY, v text)')!.partitionKey).toEqual([
      'id',
    ]);
  });

  it('keeps every digit of the time at which a column was dropped', () => {
    expect(
      parseStatement('ALTER TABLE k.t DROP "a;b" USING TIMESTAMP 9007199254740993')!.drop,
    ).toEqual({
      column: 'a;b',
      timestamp: 9007199254740993n,
    });
  });

  it.each([
    'CREATE ROLE r WITH LOGIN = true',
    'GRANT SELECT ON KEYSPACE k TO r',
    'CREATE SERVICE LEVEL s',
  ])('passes over %s', (cql) => expect(parseStatement(cql)).toBeUndefined());
});
