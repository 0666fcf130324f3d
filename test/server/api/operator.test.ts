import { createHash, randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { useDeployment } from '../../support/deployment.ts';
import { send } from '../../support/test-server.ts';

const OWNER = 'scylla-operator.scylladb.com/owner-uid';
const HASH = 'scylla-operator.scylladb.com/managed-hash';
const ZERO_TIME = '0001-01-01T00:00:00.000Z';

const d = useDeployment({ nodes: 2, register: false });

class Refused extends Error {}

/** The calls of the Scylla Operator, and its reading of the replies. `writes` lists what it changed. */
class Operator {
  readonly writes: string[] = [];

  async call(method: string, path: string, body?: object) {
    const reply = await send(method, d.apiUrl + path, body);
    if (reply.status === 400) throw new Refused(reply.json.message);
    if (reply.status !== (method === 'POST' ? 201 : 200))
      throw new Error(`retry later: ${reply.json.message}`);
    if (method !== 'GET') this.writes.push(method);
    return reply;
  }

  reconcileCluster(wanted: any) {
    return this.#reconcile(wanted, '/clusters', '/clusters', '/cluster');
  }

  reconcileTask(clusterId: string, wanted: any) {
    const tasks = `/cluster/${clusterId}/tasks`;
    const list = `${tasks}?all=true&type=${wanted.type}&status=&task_id=`;
    return this.#reconcile(wanted, list, tasks, `/cluster/${clusterId}/task/${wanted.type}`);
  }

  async #reconcile(wanted: any, list: string, create: string, item: string): Promise<string> {
    const hash = createHash('sha256').update(JSON.stringify(wanted)).digest('base64');
    const body = { ...wanted, labels: { [OWNER]: 'uid', [HASH]: hash } };
    const found = (await this.call('GET', list)).json?.find(
      ({ name }: any) => name === wanted.name,
    );
    if (!found)
      return (await this.call('POST', create, body)).headers.get('location')!.split('/').at(-1)!;
    if (!found.labels?.[OWNER]) {
      await this.call('DELETE', `${item}/${found.id}`);
      return this.#reconcile(wanted, list, create, item);
    }
    if (found.labels[HASH] !== hash)
      await this.call('PUT', `${item}/${found.id}`, { ...body, id: found.id, type: undefined });
    return found.id;
  }
}

const wantedCluster = (name: string) => ({
  name,
  host: d.nodes[0]!.address,
  auth_token: d.authToken,
  without_repair: true,
  force_tls_disabled: true,
  force_non_ssl_session_port: true,
});

const wantedTask = (type: string, properties: object) => ({
  type,
  name: 'weekly',
  enabled: true,
  tags: null,
  schedule: {
    cron: '0 3 1 1 *',
    num_retries: 3,
    retry_wait: '24h0m0s',
    timezone: 'Europe/Warsaw',
    start_date: ZERO_TIME,
    window: null,
  },
  properties,
});

describe("the Scylla Operator's reconcile loop", () => {
  it('creates, then rests, then updates, then deletes', async () => {
    d.sim.createTable('shop.orders', { replication: 2, tablets: false });
    const cluster = wantedCluster('scylla/ScyllaDBDatacenter/prod');
    const backup = wantedTask('backup', {
      location: [d.location],
      dc: ['dc1'],
      keyspace: ['shop'],
      rate_limit: ['50'],
      snapshot_parallel: ['dc1:1'],
      upload_parallel: ['2'],
      retention: 7,
    });
    const repair = wantedTask('repair', {
      keyspace: ['shop'],
      fail_fast: true,
      ignore_down_hosts: false,
      intensity: 0.5,
      parallel: 0,
      small_table_threshold: 1073741824,
    });
    async function loop() {
      const operator = new Operator();
      const id = await operator.reconcileCluster(cluster);
      const taskIds = [
        await operator.reconcileTask(id, backup),
        await operator.reconcileTask(id, repair),
      ];
      return { id, taskIds, writes: operator.writes };
    }
    const { id, taskIds, writes } = await loop();
    expect(writes).toEqual(['POST', 'POST', 'POST']);
    const read = (type: string, taskId = '') =>
      d.apiOk('GET', `/cluster/${id}/tasks?all=true&type=${type}&status=&task_id=${taskId}`);
    const [before] = await read('backup', taskIds[0]);
    expect(before.properties).toEqual(backup.properties);
    expect(before.schedule).toMatchObject({
      retry_wait: '24h',
      start_date: expect.stringMatching(/^2/),
    });
    expect((await read('repair')).map(({ properties }: any) => properties)).toEqual([
      repair.properties,
    ]);
    expect(await read('backup', randomUUID())).toBeNull();
    expect((await d.apiOk('GET', `/cluster/${encodeURIComponent(cluster.name)}`)).id).toBe(id);

    await d.server.restart();
    expect(await loop()).toEqual({ id, taskIds, writes: [] });
    expect(await read('backup', taskIds[0])).toEqual([before]);

    backup.properties = { ...backup.properties, retention: 3 };
    expect((await loop()).writes).toEqual(['PUT']);
    expect((await loop()).writes).toEqual([]);
    expect(await read('backup')).toMatchObject([
      {
        status: 'NEW',
        next_activation: before.next_activation,
        properties: { retention: 3 },
        schedule: { start_date: '0001-01-01T00:00:00Z' },
      },
    ]);

    await d.apiOk('DELETE', `/cluster/${id}/task/backup/${taskIds[0]}`);
    expect(await read('backup', taskIds[0])).toBeNull();
    await d.apiOk('DELETE', `/cluster/${id}`);
    expect((await d.api('GET', `/cluster/${id}`)).status).toBe(404);
  });

  it('replaces what has its names but is not its own', async () => {
    const cluster = wantedCluster('scylla/ScyllaCluster/adopted');
    await d.apiOk('POST', '/clusters', cluster);
    const operator = new Operator();
    const id = await operator.reconcileCluster(cluster);
    const repair = wantedTask('repair', { allow_empty: true });
    await d.apiOk('POST', `/cluster/${id}/tasks`, repair);
    await operator.reconcileTask(id, repair);
    expect(operator.writes).toEqual(['DELETE', 'POST', 'DELETE', 'POST']);
  });

  it('is told to give up on a mistake, and to try again after a passing fault', async () => {
    const operator = new Operator();
    const id = await operator.reconcileCluster(wantedCluster('scylla/ScyllaCluster/faults'));
    await expect(
      operator.reconcileTask(id, wantedTask('backup', { location: ['ftp:x'] })),
    ).rejects.toThrow(Refused);

    for (const early of [
      { location: ['localstorage:not-yet'] },
      { location: [d.location], keyspace: ['not_yet'] },
    ]) {
      await expect(operator.reconcileTask(id, wantedTask('backup', early))).rejects.toThrow(
        'retry later',
      );
    }

    const sound = [wantedTask('backup', { location: [d.location] }), wantedTask('repair', {})];
    const allAreRetried = async () => {
      for (const task of sound)
        await expect(operator.reconcileTask(id, task)).rejects.toThrow('retry later');
    };
    d.sim.createTable('single.copy', { replication: 1, tablets: false });
    await d.database.stopNode(d.nodes[1]!);
    await allAreRetried();
    await d.database.startNode(d.nodes[1]!);
    await Promise.all(d.agents.map((agent) => agent.kill()));
    await allAreRetried();
    await Promise.all(d.agents.map((agent) => agent.start()));
    for (const task of sound) await operator.reconcileTask(id, task);
  });
});

describe('clusters', () => {
  it('keep their secrets through an update, and never give them back', async () => {
    const secrets = { alternator_access_key_id: 'id', alternator_secret_access_key: 'hunter2' };
    await d.apiOk('POST', '/clusters', {
      ...wantedCluster('secretive'),
      ...secrets,
      without_repair: false,
    });
    const listed = async () =>
      (await d.apiOk('GET', '/clusters')).find(({ name }: any) => name === 'secretive');
    const stored = await d.apiOk('GET', '/cluster/secretive');
    expect(await d.apiOk('PUT', '/cluster/secretive', { ...stored, ...secrets })).toEqual(stored);
    await d.apiOk('PUT', '/cluster/secretive', stored);
    expect(await listed()).toEqual({
      ...stored,
      alternator_access_key_id: 'set',
      alternator_secret_access_key: 'set',
    });
    await d.apiOk('DELETE', '/cluster/secretive?alternator_creds=true');
    expect(await listed()).toEqual(stored);
    expect(d.server.log(1000)).not.toContain('hunter2');

    const half = await d.api('PUT', '/cluster/secretive', { ...stored, username: 'manager' });
    expect([half.status, half.body.message]).toEqual([
      400,
      expect.stringMatching(/^password: missing/),
    ]);
    await d.apiOk('POST', '/clusters', { ...stored, labels: { again: 'yes' } });
    const tasks = await d.apiOk('GET', '/cluster/secretive/tasks');
    expect(tasks.map(({ name }: any) => name).sort()).toEqual([
      'all-weekly',
      'alternator',
      'cql',
      'rest',
    ]);
  });

  it('are found by Prometheus through the Consul routes, even while their agents are down', async () => {
    await d.apiOk('POST', '/clusters', wantedCluster('watched'));
    const consul = (path: string) =>
      send('GET', d.sandbox.metricsUrl.replace('metrics', `v1/${path}`));
    expect((await consul('agent/self')).json).toEqual({ Config: { Datacenter: 'scylla-manager' } });
    expect((await consul('catalog/services')).json.scylla).toContain('watched');
    const catalog = await consul('catalog/service/scylla?wait=2m&index=1');
    const meta = { cluster_name: 'watched', dc: 'dc1', shard_num: '2' };
    expect(
      catalog.json.filter(({ ServiceTags }: any) => ServiceTags[0] === 'watched'),
    ).toMatchObject(
      d.nodes.map(({ address }) => ({
        Node: address,
        Address: address,
        ServicePort: d.sim.ports.prometheus,
        ServiceMeta: meta,
      })),
    );

    const health = await consul('health/service/scylla');
    expect(health.json).toContainEqual(
      expect.objectContaining({
        Node: {
          Node: d.nodes[0]!.address,
          Address: d.nodes[0]!.address,
          Datacenter: 'dc1',
          Meta: meta,
        },
      }),
    );
    expect(Number(health.headers.get('x-consul-index'))).toBeGreaterThan(
      Number(catalog.headers.get('x-consul-index')),
    );
    for (const agent of d.agents) {
      await agent.kill();
      expect((await consul('health/service/scylla')).json).toEqual(health.json);
    }
    await Promise.all(d.agents.map((agent) => agent.start()));
  });
});
