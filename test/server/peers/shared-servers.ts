import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { unavailable } from '../../../common/errors.ts';
import type { Lease, SharedState } from '../../../server/store/shared-state.ts';
import { SqliteStore } from '../../../server/store/sqlite/sqlite-store.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { eventually, temporaryDirectory, TestServer } from '../../support/test-server.ts';

/** A lease in memory and a store in a file, which stand in for the keyspace. */
export function memoryState() {
  const directory = temporaryDirectory();
  const store = new SqliteStore(join(directory, 'shared.db'), new FakeClock());
  onTestFinished(() => store.close());
  const shared = { lease: { stateId: 'shared', epoch: 0, beat: 0 } as Lease, directory, store };

  /** One server's way to it. */
  function connect(link = { cut: false, looks: 0 }): SharedState {
    function reach() {
      if (link.cut) throw unavailable('the database does not answer');
    }
    function update(isExpected: boolean, change: Partial<Lease>) {
      reach();
      if (isExpected) shared.lease = { ...shared.lease, ...change };
      return isExpected;
    }
    function view(beforeWrite: () => void): any {
      const write =
        (method: string) =>
        async (...args: unknown[]) => (beforeWrite(), store[method](...args));
      const [get, list] = [store.get.bind(store), store.list.bind(store)];
      return {
        get,
        list,
        put: write('put'),
        delete: write('delete'),
        clear: write('clear'),
        close: async () => {},
      };
    }
    return {
      readLease: async () => (link.looks++, reach(), shared.lease),
      claim: async (seen, epoch, holder) =>
        update(seen.epoch === shared.lease.epoch && seen.beat === shared.lease.beat, {
          epoch,
          holder,
          beat: 0,
        }),
      renew: async (epoch, beat) => update(epoch === shared.lease.epoch, { beat }),
      release: async (epoch) => void update(epoch === shared.lease.epoch, { holder: undefined }),
      reader: view(() => expect.unreachable('a write without the lease')),
      takeOver: async (mandate) => view(() => mandate.assertHeld()),
      localAddress: async () => '127.0.0.1',
      close: async () => {},
    };
  }
  return Object.assign(shared, { connect });
}

/** Servers in this process that share a state. Each has a clock of its own, so one can stand still. */
export function sharedServers(commonConfig: object = {}) {
  const state = memoryState();
  const runs: any[] = [];

  function add(config: object = {}) {
    const clock = new FakeClock();
    const link = { cut: false, looks: 0 };
    const idle = { parse: (properties) => properties, conflictsWith: () => false };
    const run = (context) =>
      new Promise<void>((succeed, fail) => {
        runs.push({ ...context, server, succeed });
        context.signal.onabort = () => fail(context.signal.reason);
      });
    const server: TestServer = new TestServer(
      {
        database: { hosts: ['127.0.0.1'] },
        key_file: join(state.directory, 'shared.key'),
        prometheus: '127.0.0.1:0',
        ...commonConfig,
        ...config,
      },
      () => ({
        clock,
        openState: async () => state.connect(link),
        kinds: [
          { ...idle, type: 'backup', run },
          { ...idle, type: 'healthcheck', run: async () => {} },
        ],
      }),
    );
    const logged = (text: string) => server.logs.filter(({ msg }) => msg.includes(text));
    return Object.assign(server, {
      clock,
      link,
      logged,
      /** Lets its time pass, by half seconds, until it has logged this so often. */
      passTimeUntil: (text: string, times = 1) =>
        eventually(async () => {
          if (logged(text).length < times) clock.advance(500);
          expect(logged(text)).toHaveLength(times);
        }),
      /** Until it has looked at the lease once more. */
      async look() {
        const before = link.looks;
        await eventually(() => {
          if (link.looks === before) clock.advance(500);
          expect(link.looks).toBeGreaterThan(before);
        });
      },
      /** Time passes quickly only while the lease is another's, so a new term cannot lapse. */
      async takeLead() {
        const [{ epoch }, terms] = [state.lease, logged('this server leads').length];
        await eventually(() => {
          if (state.lease.epoch === epoch) clock.advance(500);
          expect(logged('this server leads')).toHaveLength(terms + 1);
        });
      },
    });
  }

  async function startPair() {
    const leader = await add().start();
    await eventually(() => expect(leader.logged('this server leads')).toHaveLength(1));
    return { leader, follower: await add().start() };
  }

  const run = (number: number) =>
    eventually(() => {
      expect(runs).toHaveLength(number);
      return runs[number - 1];
    });
  return { state, runs, run, add, startPair };
}
