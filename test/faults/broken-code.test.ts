import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { Plan } from './plan.ts';

// A harness that cannot fail proves nothing, so it is run on a copy of the product with these bugs.
const BUGS: {
  bug: string;
  file: string;
  from: string;
  to: string;
  plan: Partial<Plan>;
  breach: RegExp;
}[] = [
  {
    bug: 'a change is made before its undo is written',
    file: 'server/cluster/journal.ts',
    from: 'if (!isOwner(entry, run))',
    to: 'await steps.apply(entry.undo); if (!isOwner(entry, run))',
    plan: {
      operation: 'backup',
      faults: [
        { name: 'kill the server', step: 'node', matching: 'enabled=false', at: 1, severity: 0 },
      ],
    },
    breach: /not shown as outstanding: .*tablet balancing/,
  },
  {
    bug: 'a purge deletes files that a kept backup uses',
    file: 'agent/backup/purge.ts',
    from: 'for (const id of nearestFirst(kept, withdrawn))',
    to: 'for (const id of [])',
    plan: { operation: 'purge', faults: [] },
    breach: /is listed as complete, but it does not restore/,
  },
  {
    bug: 'a repair job that failed counts as done',
    file: 'server/tasks/repair/stages/send-range-job.ts',
    from: 'throw error;',
    to: '',
    plan: {
      operation: 'repair',
      faults: [
        {
          name: 'fail node requests',
          step: 'node',
          matching: 'repair_async',
          at: 1,
          severity: 0.2,
        },
      ],
    },
    breach: /the run says DONE, but the replicas of shop.orders differ/,
  },
  {
    bug: 'a restore misses a truncation',
    file: 'server/tasks/restore/stages/vanished-data.ts',
    from: 'if (!earlier || !later) return false;',
    to: 'return false;',
    plan: {
      operation: 'restore',
      faults: [],
      deeds: [
        { name: 'truncate a table', step: 'node', matching: 'repair_async', at: 1, severity: 0 },
      ],
    },
    breach: /the run says DONE, but shop.orders lacks/,
  },
  {
    bug: 'loaded work counts after its node was replaced',
    file: 'server/tasks/restore/stages/vanished-data.ts',
    from: 'if (departed !== undefined)',
    to: 'if (false)',
    plan: {
      operation: 'restore',
      faults: [
        { name: 'stop the task', step: 'node', matching: 'repair_async', at: 1, severity: 0 },
      ],
      deeds: [{ name: 'replace a node', step: 'pause', at: 1, severity: 0 }],
    },
    breach: /the run says DONE, but \S+ lacks/,
  },
  {
    bug: 'the latest backup may be one of a half-restored table',
    file: 'server/tasks/restore/plan/find-backup.ts',
    from: 'backup.record?.restoring?.some(options.selection.has)',
    to: 'false',
    plan: {
      operation: 'restore',
      faults: [
        { name: 'stop the task', step: 'node', matching: 'load_and_stream', at: 1, severity: 0 },
      ],
      deeds: [
        { name: 'truncate a table', step: 'pause', at: 1, severity: 0 },
        { name: 'start a backup', step: 'pause', at: 1, severity: 0 },
        { name: 'delete the task', step: 'pause', at: 1, severity: 0 },
      ],
    },
    breach: /the run says DONE, but shop.orders lacks/,
  },
];

const root = fileURLToPath(new URL('../..', import.meta.url));
const copy = mkdtempSync(join(tmpdir(), 'drydock-broken-'));

function node(...args: string[]) {
  return new Promise<{ failed: boolean; stdout: string; stderr: string }>((resolve) => {
    execFile(process.execPath, args, { cwd: copy }, (error, stdout, stderr) =>
      resolve({ failed: error !== null, stdout, stderr }),
    );
  });
}

beforeAll(async () => {
  const filter = (path: string) => !/^(\.git|node_modules|dist)$/.test(relative(root, path));
  cpSync(root, copy, { recursive: true, filter });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
  for (const { file, from, to } of BUGS) {
    const source = readFileSync(join(copy, file), 'utf8');
    expect(source.split(from), `${file} has "${from}" once`).toHaveLength(2);
    writeFileSync(join(copy, file), source.replace(from, to));
  }
  expect(await node('scripts/build.js')).toMatchObject({ failed: false });
});
afterAll(() => rmSync(copy, { recursive: true, force: true }));

test.each(BUGS)(
  'the soak finds that $bug, and prints the seed',
  async ({ plan, breach }) => {
    const soak = ['--import', 'tsx', 'test/faults/soak.ts', '--seed', '7'];
    const { failed, stdout } = await node(
      ...soak,
      '--plan',
      JSON.stringify({ deeds: [], ...plan }),
    );
    expect(stdout).toMatch(breach);
    expect(stdout).toMatch(/FAIL {2}\S+, seed 7,/);
    expect(failed).toBe(true);
  },
  300_000,
);
