import { mkdir, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createCassandraEngine } from '../../../../agent/engine/cassandra/cassandra-engine.ts';
import { cassandraConfig } from '../../../../agent/engine/cassandra/config.ts';
import { gossipText, scriptedEngine } from './scripted-jolokia.ts';

describe('describing a node', () => {
  test('takes its own CQL address from gossip, IPv6 too, and TLS from the config', async () => {
    const AllEndpointStatesWithPort = gossipText({ cqlAddress: '[0:0:0:0:0:0:0:1]:9142' });
    const { engine } = await scriptedEngine({ AllEndpointStatesWithPort }, { cql_tls_port: 9142 });
    expect((await engine.describe()).cql).toMatchObject({
      address: '::1',
      port: 9142,
      tlsPort: 9142,
    });
  });

  test.each([
    ['4.1.10', 12, []],
    ['5.0.9', 12, ['da']],
    ['5.0.9', 13, ['da', 'oa']],
  ])(
    'Cassandra %s at messaging version %i reads %j after nb',
    async (ReleaseVersion, netVersion, newer) => {
      const { engine } = await scriptedEngine({
        ReleaseVersion,
        AllEndpointStatesWithPort: gossipText({ netVersion }),
      });
      const { sstableVersions } = await engine.describe();
      expect(sstableVersions.slice(sstableVersions.indexOf('nb') + 1)).toEqual(newer);
    },
  );

  test.each([
    [{ PartitionerName: 'org.apache.cassandra.dht.RandomPartitioner' }, 'invalid', /only Murmur3/],
    [{ ReleaseVersion: '4.0.13' }, 'invalid', /too old/],
    [{ OperationMode: 'STARTING' }, 'unavailable', /still starting/],
    [{ HostIdToEndpoint: {} }, 'unavailable', /not joined/],
  ])('refuses %j', async (answers, kind, message) => {
    const { engine } = await scriptedEngine(answers);
    await expect(engine.describe()).rejects.toMatchObject({
      kind,
      message: expect.stringMatching(message),
    });
  });

  test('never takes the tables of a starting node for all, or for empty', async () => {
    const { engine, script } = await scriptedEngine();
    delete script.OperationMode;
    const unavailable = { kind: 'unavailable' };
    await expect(engine.keyspaces()).rejects.toMatchObject(unavailable);
    await expect(engine.tableSizes([{ keyspace: 'k', table: 't' }])).rejects.toMatchObject(
      unavailable,
    );
  });
});

describe('the config', () => {
  test('a URL with the wrong path is shown with what it answered', async () => {
    const { origin } = await scriptedEngine();
    const engine = createCassandraEngine(cassandraConfig.parse({ jolokia_url: origin }));
    await expect(engine.ping()).rejects.toThrow(`Jolokia at ${origin}/ (HTTP 404)`);
  });

  test.each(['127.0.0.1:8778', 'http://user:secret@127.0.0.1:8778/jolokia/'])(
    'refuses the URL %s',
    (jolokia_url) => {
      expect(cassandraConfig.safeParse({ jolokia_url }).success).toBe(false);
    },
  );
});

test('never sends the empty tag, which would delete every snapshot', async () => {
  const { engine, calls } = await scriptedEngine({ clearSnapshot: null });
  await expect(engine.deleteSnapshot('')).rejects.toMatchObject({ kind: 'invalid' });
  expect(calls).not.toContain('clearSnapshot');
});

describe('a repair', () => {
  const request = {
    keyspace: 'k',
    table: 't',
    ranges: [{ start: '1', end: '2' }],
    wholeTable: false,
    rangesInParallel: 1,
  };

  test('is waited for while it has no status yet', async () => {
    const statuses = [null, null, ['IN_PROGRESS'], ['COMPLETED']];
    const { engine } = await scriptedEngine({
      repairAsync: 1,
      getParentRepairStatus: () => statuses.shift(),
    });
    await (
      await engine.repairs.repairRanges(request)
    ).finished;
    expect(statuses).toEqual([]);
  });

  test('is not mistaken for the one that has its number after a restart', async () => {
    const { engine, script, calls } = await scriptedEngine({
      repairAsync: () => ((script.StartTime = 2000), 1),
      getParentRepairStatus: ['COMPLETED'],
      search: ['org.apache.cassandra.internal:type=Repair#1'],
      parentRepairSessionsCount: 1,
    });
    const repair = await engine.repairs.repairRanges(request);
    await expect(repair.finished).rejects.toThrow(/restarted/);
    await repair.abort();
    expect(calls).not.toContain('forceTerminateAllRepairSessions');
  });

  test('fails if the node started none, and is never sent without ranges', async () => {
    const { engine, calls } = await scriptedEngine({ repairAsync: 0 });
    await expect(engine.repairs.repairRanges({ ...request, ranges: [] })).rejects.toThrow(
      /needs token ranges/,
    );
    expect(calls).toEqual([]);
    await expect(engine.repairs.repairRanges(request)).rejects.toThrow(/one replica/);
  });
});

describe('a load', () => {
  const tableId = 'a'.repeat(32);

  async function staged(answers: Record<string, unknown>, toc = 'Data.db\nIndex.db\n') {
    const root = await mkdtemp(join(tmpdir(), 'drydock-load-'));
    onTestFinished(() => rm(root, { recursive: true }));
    const [table, directory] = [
      join(root, `data/k/t-${tableId}`),
      join(root, 'drydock-staging/batch'),
    ];
    for (const path of [table, directory]) await mkdir(path, { recursive: true });
    for (const component of ['Data.db', 'Index.db', 'Statistics.db', 'TOC.txt']) {
      await writeFile(join(directory, `nb-1-big-${component}`), toc);
    }
    const scripted = await scriptedEngine({
      AllDataFileLocations: [join(root, 'data')],
      DataPaths: [table],
      ...answers,
    });
    const load = (mode: 'stream' | 'adopt' | 'adopt_or_stream') =>
      scripted.engine.load(
        { keyspace: 'k', table: 't', tableId, directory, mode },
        new AbortController().signal,
      );
    return { ...scripted, load, staging: join(root, 'drydock-staging') };
  }

  test('needs every listed component but those of SAI indexes', async () => {
    const lacking = await staged({}, 'Data.db\nCompressionInfo.db\n');
    await expect(lacking.load('stream')).rejects.toThrow('has no nb-1-big-CompressionInfo.db');

    const { load, script } = await staged(
      { bulkLoad: () => void (script.Count = 9) },
      'Data.db\nSAI+aa+i+Meta.db\n',
    );
    await load('stream');
  });

  test.each([
    ['stream', { bulkLoad: null, Count: 5 }, /sent nothing/],
    ['adopt', { importNewSSTables: [] }, /did not import/],
  ] as const)(
    'fails when Cassandra reports a %s that it did not make',
    async (mode, answers, message) => {
      const { load, staging } = await staged(answers);
      await expect(load(mode)).rejects.toThrow(message);
      expect(await readdir(staging, { recursive: true })).toEqual(['batch']);
    },
  );

  test('streams files that the node refuses, unless it has kept some of them', async () => {
    const whole = await staged({
      importNewSSTables: (directories: string[]) => directories,
      bulkLoad: () => void (whole.script.Count = 9),
    });
    expect(await whole.load('adopt_or_stream')).toEqual({ wasStreamed: true });

    const torn = await staged({
      importNewSSTables: (directories: string[]) =>
        rm(join(directories[0]!, 'nb-1-big-Index.db')).then(() => directories),
    });
    await expect(torn.load('adopt_or_stream')).rejects.toThrow(/did not import/);
  });

  test('fails when the table was made again meanwhile', async () => {
    const { load, script } = await staged({
      bulkLoad: () =>
        void Object.assign(script, { Count: 9, DataPaths: [`/k/t-${'b'.repeat(32)}`] }),
    });
    await expect(load('stream')).rejects.toThrow(/created again/);
  });
});

test.each([
  ['SUCCESS', 'STARTED'],
  ['STARTED', 'SUCCESS'],
])("a view's build is %s on its own node, whatever it has heard of another", async (own, other) => {
  const { engine } = await scriptedEngine({
    Keyspaces: ['shop'],
    NonLocalStrategyKeyspaces: ['shop'],
    search: ['org.apache.cassandra.db:keyspace=shop,table=v,type=Tables'],
    getViewBuildStatuses: { '/127.0.0.8': other, 'db7/127.0.0.7': own },
  });
  const view = { keyspace: 'shop', baseTable: 't', name: 'v', type: 'view' } as const;
  expect(await engine.viewBuild(view)).toBe(own);
});
