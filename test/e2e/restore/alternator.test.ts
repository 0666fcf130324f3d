import { describe, expect, it } from 'vitest';
import type { ReleaseName } from '../../../sandbox/scylla/release.ts';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';
import { useDeployment } from '../../support/deployment.ts';
import { addLightCluster } from '../../support/light-cluster.ts';
import { eventually } from '../../support/test-server.ts';
import { callAlternator as call } from './alternator.ts';
import { backUp, BOTH, refusal, SMALL } from './shop.ts';

const d = useDeployment({ nodes: 1, scylla: SMALL });

const TableName = 'pets';
const PETS = 'alternator_pets.pets';
const key = (hash: string, range?: string) => [
  { AttributeName: hash, KeyType: 'HASH' },
  ...(range ? [{ AttributeName: range, KeyType: 'RANGE' }] : []),
];
const BY_OWNER = { GlobalSecondaryIndexes: [{ IndexName: 'by_owner', KeySchema: key('owner') }] };
const BY_AGE = { LocalSecondaryIndexes: [{ IndexName: 'by_age', KeySchema: key('id', 'age') }] };
const LOOKS = { IndexName: 'looks', VectorAttribute: { AttributeName: 'photo', Dimensions: 3 } };

const cluster = (
  release: ReleaseName,
  { login = false, nodes = 1, rfRackValidKeyspaces = false } = {},
) =>
  addLightCluster(d, {
    datacenters: { dc1: nodes },
    login,
    scylla: { ...SMALL, release, alternator: {}, rfRackValidKeyspaces },
  });

async function withPets(release: ReleaseName, more: object = {}, options = {}) {
  const c = await cluster(release, options);
  await call(c, 'CreateTable', {
    TableName,
    BillingMode: 'PAY_PER_REQUEST',
    KeySchema: key('id', 'name'),
    AttributeDefinitions: ['id', 'name', 'owner', 'age'].map((AttributeName) => ({
      AttributeName,
      AttributeType: AttributeName === 'age' ? 'N' : 'S',
    })),
    ...more,
  });
  c.sim.write(PETS, { rex: 'dog' });
  return c;
}

const backUpPets = (c: DeployedCluster) => backUp(c, { keyspace: ['alternator_pets'] });
const describePets = async (c: DeployedCluster) =>
  (await call(c, 'DescribeTable', { TableName })).Table;
const tagsOf = async (c: DeployedCluster) =>
  (await call(c, 'ListTagsOfResource', { ResourceArn: (await describePets(c)).TableArn })).Tags;
const updatesOf = ({ sim }: DeployedCluster) =>
  sim.alternator.matching('UpdateTable').map(({ input }) => input);

async function restoreInto(release: ReleaseName, source: DeployedCluster, nodes = 1) {
  const [backup, target] = [await backUpPets(source), await cluster(release, { nodes })];
  const { run } = await target.runTask('restore', { ...backup, ...BOTH });
  target.sim.assertRows(PETS, { rex: 'dog' });
  return { target, notices: run.notices.join('\n') };
}

it('a release that lists a Paxos table as an Alternator table is backed up', async () => {
  const c = await withPets('2026.2.1');
  await call(c, 'PutItem', { TableName, ConditionExpression: 'attribute_not_exists(id)' });
  expect((await call(c, 'ListTables', {})).TableNames).toEqual(['pets', 'pets$paxos']);
  await restoreInto('2026.2.2', c);
});

describe('tags', () => {
  const ISOLATION = { Key: 'system:write_isolation', Value: 'always' };

  it.each(['2025.1.3', '2025.1.4'] as const)(
    'that hold a time to live are not sent back to %s',
    async (release) => {
      const c = await withPets('2025.1.3', { Tags: [ISOLATION] });
      const TimeToLiveSpecification = { Enabled: true, AttributeName: 'until' };
      await call(c, 'UpdateTimeToLive', { TableName, TimeToLiveSpecification });
      expect(await tagsOf(c)).toContainEqual({ Key: 'system:ttl_attribute', Value: 'until' });

      const { target } = await restoreInto(release, c);
      expect(await tagsOf(target)).toContainEqual(ISOLATION);
      expect(await call(target, 'DescribeTimeToLive', { TableName })).toEqual({
        TimeToLiveDescription: { TimeToLiveStatus: 'ENABLED', AttributeName: 'until' },
      });
    },
  );

  it('ask for vnodes where a stream needs them, and only of a release that knows how', async () => {
    const StreamSpecification = { StreamEnabled: true, StreamViewType: 'KEYS_ONLY' };
    const old = await withPets('2025.3', { StreamSpecification });
    const { target, notices } = await restoreInto('2026.1', old);
    expect(await describePets(target)).toMatchObject({ StreamSpecification });
    expect(await tagsOf(target)).toEqual([{ Key: 'system:initial_tablets', Value: 'none' }]);
    expect(notices).toContain('pets is created on vnodes');

    expect(await tagsOf((await restoreInto('2025.3', target)).target)).toEqual([]);
  });
});

describe('the key of an index, which older releases keep in a column,', () => {
  it('gets its column in a new table, before the global index is made', async () => {
    const old = await withPets('6.2', { ...BY_OWNER, ...BY_AGE });
    const [backup, target] = [await backUpPets(old), await cluster('2025.3')];
    let indexesAtAlter: unknown = 'no ALTER';
    target.sim.cql.on(async ({ text }) => {
      if (!text.includes('ADD "owner"')) return;
      indexesAtAlter = (await describePets(target)).GlobalSecondaryIndexes;
    });
    await target.runTask('restore', { ...backup, ...BOTH });
    target.sim.assertRows(PETS, { rex: 'dog' });
    expect(indexesAtAlter).toBeUndefined();
    expect(await describePets(target)).toMatchObject({ ...BY_OWNER, ...BY_AGE });
  });

  it('is refused where a local index would not see it, or the table lacks it', async () => {
    const backup = await backUpPets(await withPets('2025.3', BY_AGE));
    expect(await refusal(await cluster('2025.4'), { ...backup, ...BOTH })).toMatch(
      /local index by_age in a column, and ScyllaDB 2025.4.\d+ cannot/,
    );
    expect(
      await refusal(await withPets('2025.4', BY_AGE, { rfRackValidKeyspaces: true }), {
        ...backup,
        restore_tables: true,
      }),
    ).toContain('column age decimal is missing');
  });
});

describe('where tablets cannot get an index', () => {
  it.each([
    ['2025.4', 1],
    ['2026.1', 3],
  ] as const)('%s on %i nodes in one rack gets the table on vnodes', async (release, nodes) => {
    const { target, notices } = await restoreInto(
      release,
      await withPets('2025.3', BY_OWNER),
      nodes,
    );
    expect(await describePets(target)).toMatchObject(BY_OWNER);
    expect(notices).toContain('pets is created on vnodes');
  });

  it('a global index stays in place', async () => {
    const c = await withPets('2025.4', BY_OWNER, { rfRackValidKeyspaces: true });
    await c.sim.reconfigure({ rfRackValidKeyspaces: false });
    // The agent's first call may still find its connection from before the restart.
    const backup = await eventually(() => backUpPets(c));
    await c.runTask('restore', { ...backup, restore_tables: true });
    expect(updatesOf(c)).toEqual([]);
    expect(await describePets(c)).toMatchObject(BY_OWNER);
  });
});

it('a vector index comes back and is built anew, or is named as left out', async () => {
  const c = await withPets('2026.2', { VectorIndexes: [LOOKS] });
  const { target } = await restoreInto('2026.2', c);
  expect((await describePets(target)).VectorIndexes).toEqual([LOOKS]);
  expect(updatesOf(target)).toMatchObject([
    { VectorIndexUpdates: [{ Delete: { IndexName: 'looks' } }] },
    { VectorIndexUpdates: [{ Create: LOOKS }] },
  ]);

  const newer = await restoreInto('2026.1.7', c);
  expect(newer.notices).toContain('pets is created without looks');
});

it('a global index that roles have grants on stays in place', async () => {
  const byAge = { IndexName: 'by_age', KeySchema: key('age') };
  const indexes = { GlobalSecondaryIndexes: [...BY_OWNER.GlobalSecondaryIndexes, byAge] };
  const c = await withPets('2026.2', indexes, { login: true });
  c.sim.execute(`CREATE ROLE vet; GRANT SELECT ON alternator_pets."pets:by_owner" TO vet`);

  await c.runTask('restore', { ...(await backUpPets(c)), restore_tables: true });

  expect(c.sim.execute('LIST ALL PERMISSIONS OF vet')).toHaveLength(1);
  expect(updatesOf(c)).toMatchObject([
    { GlobalSecondaryIndexUpdates: [{ Delete: { IndexName: 'by_age' } }] },
    { GlobalSecondaryIndexUpdates: [{ Create: byAge }] },
  ]);
});
