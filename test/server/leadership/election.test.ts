import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { Election } from '../../../server/leadership/election.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { memoryState } from '../peers/shared-servers.ts';

const LEASE_MS = 15_000;

function candidate(state, name: string, clock = new FakeClock(), leaseMs = LEASE_MS) {
  const link = { cut: false, looks: 0 };
  const connection = state.connect(link);
  const election = new Election(connection, clock);
  const claim = () => election.stand({ name, leaseMs });
  return { link, clock, connection, election, claim, stand: () => election.look().then(claim) };
}

async function pass(ms: number, ...clocks: FakeClock[]) {
  for (let left = ms; left > 0; left -= 500) {
    for (const clock of clocks) clock.advance(500);
    await nextTurn();
  }
}

it('gives a free lease to one of those that claim it at once', async () => {
  const state = memoryState();
  const all = ['a', 'b', 'c'].map((name) => candidate(state, name));
  for (const { election } of all) await election.look();
  const terms = await Promise.all(all.map(({ claim }) => claim()));
  expect(terms.filter(Boolean)).toHaveLength(1);
});

it("leaves a renewed lease alone, whatever the others' clocks and settings say", async () => {
  const state = memoryState();
  const a = candidate(state, 'a');
  const b = candidate(state, 'b', new FakeClock('2040-01-01'), 2000);
  const term = await a.stand();
  for (let second = 0; second < 120; second++) {
    await pass(1000, a.clock, b.clock);
    expect(await b.stand()).toBeUndefined();
  }
  expect(term.isHeld).toBe(true);
});

it.each(['fails', 'hangs'])(
  'ends a term whose renewal %s before another can begin',
  async (how) => {
    const state = memoryState();
    const [a, b] = [candidate(state, 'a'), candidate(state, 'b')];
    const first = await a.stand();
    if (how === 'fails') a.link.cut = true;
    else a.connection.renew = () => new Promise(() => {});

    await b.stand();
    await pass(12_000, a.clock, b.clock);
    expect(first.ended.reason.message).toContain('did not renew its lease in time');
    await pass(2500, b.clock);
    expect(await b.stand()).toBeUndefined();
    await pass(500, b.clock);
    expect((await b.stand()).epoch).toBeGreaterThan(first.epoch);
  },
);

it('rides out a short outage of the database', async () => {
  const a = candidate(memoryState(), 'a');
  const term = await a.stand();
  a.link.cut = true;
  await pass(10_000, a.clock);
  await expect(term.confirm()).rejects.toThrow('cannot confirm that this server still leads');
  a.link.cut = false;
  await pass(60_000, a.clock);
  expect(term.isHeld).toBe(true);
});

it('finds out by asking that the lease is gone, if its clock stood still', async () => {
  const state = memoryState();
  const [a, b] = [candidate(state, 'a'), candidate(state, 'b')];
  const first = await a.stand();
  await b.stand();
  await pass(LEASE_MS, b.clock);
  await b.stand();

  expect(first.isHeld).toBe(true);
  await expect(first.confirm()).rejects.toThrow('another server has taken the lease');
  expect(() => first.assertHeld()).toThrow('no longer leads');
  await first.resign();
  expect(state.lease.holder.name).toBe('b');
});

it('hands over at once on resigning, in an epoch that rises even in a restored keyspace', async () => {
  const state = memoryState();
  const first = await candidate(state, 'a').stand();
  await first.resign();
  expect((await candidate(state, 'b').stand()).epoch).toBeGreaterThan(first.epoch);

  const now = Math.floor(Date.now() / 1000);
  state.lease = { stateId: 'shared', epoch: now - 3600, beat: 0 };
  expect((await candidate(state, 'c').stand()).epoch).toBeGreaterThanOrEqual(now);
});
