import { mkdirSync, mkdtempSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { StagingDirectory } from '../../../../agent/engine/scylla/staging-directory.ts';
import { silentLog } from '../../../support/in-process-agent.ts';
import { temporaryDirectory } from '../../../support/test-server.ts';

const MEMORY = '/dev/shm';
const memory = statSync(MEMORY, { throwIfNoEntry: false });

test.skipIf(!memory || memory.dev === statSync(tmpdir()).dev)(
  'downloads stay on the file system of a data directory that is a mount of its own',
  async () => {
    const mount = mkdtempSync(join(MEMORY, 'drydock-'));
    onTestFinished(() => rmSync(mount, { recursive: true }));
    const data = join(temporaryDirectory(), 'data');
    symlinkSync(mount, data);
    const table = join(data, 'system', `local-${'7'.repeat(32)}`);
    mkdirSync(table, { recursive: true });

    const staging = new StagingDirectory(async () => data, undefined, silentLog);
    expect(await staging.path()).toBe(join(table, '.drydock-staging'));
  },
);
