import { DAY } from '../../common/time/duration.ts';
import type { ScyllaNode } from '../../sandbox/scylla/node.ts';
import type { DeedName, Operation } from './plan.ts';
import { KEYSPACES, TABLES, VNODE_TABLE, type Workload } from './workload.ts';
import type { World } from './world.ts';

/** Has `begin` hold the step back, unless its subject is busy, and `end` follow a little later. */
export type Outage = (subject: unknown, begin: () => unknown, end: () => unknown) => unknown;

interface Occasion {
  node: ScyllaNode;
  severity: number;
  outage: Outage;
}

export const WEEKLY = { cron: '@every 168h', num_retries: 0 };

/** Works on the cluster and the server while a run is under way, and remembers what that excuses. */
export class Operator {
  /** The history's own task, and the scheduled backup. */
  task = '';
  backupTask = '';
  /** Tables whose rows the operator has thrown away. */
  readonly wiped = new Set<string>();
  ringChanges = 0;
  isClockAhead = false;
  hasLostState = false;

  constructor(
    private readonly world: World,
    private readonly workload: Workload,
    private readonly operation: Operation,
    private readonly backup: { location: string[] },
  ) {}

  /** False if the deed is left out, because no outcome could be demanded after it. */
  async act(name: DeedName, { node, severity, outage }: Occasion) {
    const { world, workload } = this;
    const { deployment: d } = world;
    const { sim, server } = d;
    const table = TABLES[Math.round(severity * 100) % TABLES.length]!;
    // The server may be down, or refuse; and it must not be awaited by a step that it waits for.
    const ask = (method: string, path: string, body?: object) => {
      const asking = d.api(method, path, body).catch(() => undefined);
      outage(
        asking,
        () => undefined,
        () => asking,
      );
    };
    const start = (type: string, properties: object) =>
      ask('POST', 'tasks', { type, enabled: true, schedule: { num_retries: 0 }, properties });
    const wipe = (statements: string, make = () => {}) => {
      this.wiped.add(table);
      sim.execute(statements);
      make();
      sim.write(table, { k0: 'after' });
      sim.flush(table);
    };
    const changeNodes = (change: () => Promise<[ScyllaNode?, ScyllaNode?]>) => {
      let moved: [ScyllaNode?, ScyllaNode?] = [];
      this.ringChanges++;
      return outage(
        sim,
        async () => (moved = await change()),
        () => world.followNodes(...moved),
      );
    };
    const member = () => (sim.nodes.includes(node) ? node : sim.node(0));

    const deeds: Record<DeedName, () => unknown> = {
      'truncate a table': () => wipe(`TRUNCATE ${table}`),
      'drop a table and make it anew': () =>
        wipe(`DROP TABLE ${table}`, () => workload.create(table)),
      'alter a table': () => sim.execute(`ALTER TABLE ${table} WITH comment = 'altered'`),
      'raise the replication': () => {
        this.ringChanges++;
        sim.execute(
          `ALTER KEYSPACE ${VNODE_TABLE.split('.')[0]} WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}`,
        );
      },
      'add or remove a node': () =>
        changeNodes(async () => {
          if (sim.nodes.length === 3) return [await sim.addNode()];
          const leaving = member();
          await sim.removeNode(leaving);
          return [undefined, leaving];
        }),
      'replace a node': () =>
        changeNodes(async () => {
          const dead = member();
          return [await sim.replaceNode(dead), dead];
        }),
      'edit the backup task': () =>
        ask('PUT', `task/${this.backupTask}`, {
          type: 'backup',
          enabled: true,
          schedule: WEEKLY,
          properties: {
            ...this.backup,
            keyspace: severity < 0.7 ? ['shop'] : KEYSPACES,
            retention: 1,
          },
        }),
      'delete the task': () => ask('DELETE', `task/${this.task}`),
      'step the clock': () => {
        this.isClockAhead = true;
        return outage(
          server,
          () => server.kill(),
          () => world.startServer(365 * DAY),
        );
      },
      "lose the server's state": () => {
        this.hasLostState = true;
        return outage(
          server,
          () => server.kill(),
          () => world.startNewServer(),
        );
      },
      'start a backup': () => start('backup', { ...this.backup, retention: 1 }),
      'start a repair or validation': () =>
        severity < 0.5
          ? start('repair', { keyspace: KEYSPACES })
          : start('validate_backup', {
              location: this.backup.location,
              delete_orphaned_files: true,
            }),
    };
    if (!this.#hasClearOutcome(name)) return false;
    await deeds[name]();
    return true;
  }

  #hasClearOutcome(name: DeedName) {
    const { sim } = this.world.deployment;
    if (this.operation !== 'restore') return true;
    // Before a restore's first change, a backup of its empty tables is a backup like any other.
    if (name === 'start a backup' || name === 'step the clock') return sim.loads.log.length > 0;
    // What is wiped as a restore ends may as well have been wiped after it.
    const isEnding = sim.cql.log.some(({ text }) => /^ALTER TABLE (?!.*'disabled')/.test(text));
    return !(isEnding && /^(truncate|drop) a table/.test(name));
  }
}
