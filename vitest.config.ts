import { existsSync, statfsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';

const testsIn = (...paths: string[]): string[] =>
  paths.map((path) => `test/${path.replace(/\/$/, '/**/*')}.test.ts`);

// These replace modules, or change a module's own state, so each needs a process to itself.
const ISOLATED = testsIn(
  'agent/bucket/staged-file',
  'security/api-access',
  'server/cluster/addresses',
  'server/store/move-state',
);

const QUICK_FOLDERS = ['agent', 'common', 'deploy', 'server'];
const ALSO_QUICK = testsIn('sandbox/scylla/', 'security/{limits,parsers}');

// In those folders, the ones that start processes or play long random histories.
const NOT_QUICK = testsIn(
  'agent/bucket/bundled-sdks',
  'agent/commands/',
  'agent/engine/contract',
  'server/api/operator',
  'server/api/replay/',
  'server/cluster/discovery',
  'server/program',
  'server/scheduler/year',
  'server/tasks/backup/{model,purge}',
  'server/tasks/health/',
  'server/tasks/repair/{earlier-work,planning,range-runs}',
);

/** Simulated nodes and buckets make many small files, and agents sync each. */
function scratchInMemory(): { TMPDIR?: string } {
  const room = existsSync('/dev/shm') ? statfsSync('/dev/shm') : undefined;
  return room && room.bavail * room.bsize > 4e9 ? { TMPDIR: '/dev/shm' } : {};
}

function project(test: TestProjectInlineConfiguration['test']): TestProjectInlineConfiguration {
  // Loading the source anew for each file would cost more than most of their tests.
  const shared = {
    isolate: false,
    env: scratchInMemory(),
    testTimeout: 120_000,
    hookTimeout: 120_000,
  };
  return { extends: true, test: { ...shared, ...test } };
}

const globalSetup = 'test/support/build-programs.ts';

export default defineConfig({
  test: {
    // Tests often wait for child processes, so one worker more than cores keeps them all busy.
    maxWorkers: availableParallelism() + 1,
    env: { AWS_EC2_METADATA_DISABLED: 'true', METADATA_SERVER_DETECTION: 'none' },
    unstubEnvs: true,
    projects: [
      project({
        name: 'quick',
        include: [...testsIn(`{${QUICK_FOLDERS.join()}}/`), ...ALSO_QUICK],
        exclude: [...NOT_QUICK, ...ISOLATED],
      }),
      project({ name: 'isolated', include: ISOLATED, isolate: true, globalSetup }),
      project({
        name: 'default',
        include: [...NOT_QUICK, ...testsIn(`!(real|${QUICK_FOLDERS.join('|')})/`)],
        exclude: [...ISOLATED, ...ALSO_QUICK],
        globalSetup,
      }),
      project({
        name: 'real',
        include: testsIn('real/'),
        isolate: true,
        env: {},
        globalSetup,
        // One file computes while another waits for gossip. More would only cost memory.
        maxWorkers: 2,
        sequence: { groupOrder: 1 },
        testTimeout: 900_000,
        hookTimeout: 900_000,
      }),
    ],
  },
});
