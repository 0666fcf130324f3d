import { expect, it } from 'vitest';
import { failed } from '../../../../common/errors.ts';
import { forStandIns } from '../../../../server/tasks/restore/stages/load-data.ts';

const nodes = [{ hostId: 'only' }];
const run: any = {
  signal: new AbortController().signal,
  cluster: { readTopology: async () => ({ nodes, live: nodes }) },
  context: { notice: () => undefined },
  ledger: { remainderOf: (source: unknown) => source, failures: new Map() },
};
const error = failed('Cassandra did not import the SSTables');
const source: any = { loaders: ['only'], sstables: [{ name: 'nb-1-big' }] };

it('lets a node that has no other stand-in stream what it could not import, once', async () => {
  const adopted = { ...source, mode: 'adopt_or_stream', standIns: ['only'] };
  const left = await forStandIns(run, [adopted], error);
  expect(left).toEqual([{ ...source, mode: 'stream' }]);
  await expect(forStandIns(run, left, error)).rejects.toBe(error);
});
